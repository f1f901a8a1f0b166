// Connections and listeners as plain values, for listing them and for handing them over in an upgrade.
#pragma once

#include "router/plan.hpp"

namespace mesagate::tcp {

/// A connection's socket to one host.
struct HostRecord {
  friend bool operator==(const HostRecord&, const HostRecord&) = default;

  Address address{};
  int descriptor = -1;
};

struct ConnectionRecord {
  enum class Kind : std::uint8_t { relay, dns };
  friend bool operator==(const ConnectionRecord&, const ConnectionRecord&) = default;

  Kind kind = Kind::relay;
  Flow flow{};
  NetworkId network{};
  int descriptor = -1;  // the client's socket
  std::vector<HostRecord> hosts{};
  Clock::time_point began{};
  Clock::time_point last_active{};
  std::uint64_t bytes_out = 0;
  std::uint64_t bytes_in = 0;
  /// All else that this kind of connection needs to carry on, such as its unsent bytes. It is empty in a listing.
  Blob state{};
};

struct Snapshot {
  friend bool operator==(const Snapshot&, const Snapshot&) = default;

  std::vector<int> listeners{};
  std::vector<ConnectionRecord> connections{};
};

}  // namespace mesagate::tcp
