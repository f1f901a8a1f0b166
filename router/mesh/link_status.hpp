// A reading of one link, for the admin endpoint.
#pragma once

#include <vector>

#include "base/parse.hpp"
#include "packet/traffic_counters.hpp"

namespace mesagate {

/// The shares of frames that are lost, from 0 to 1.
struct LinkLoss {
  double out = 0;
  double in = 0;
};

struct LinkPathStatus {
  /// The same at both ends.
  std::string id;
  std::string address;
  /// Empty unless the config names one.
  std::string uplink;
  std::string state;
  bool standby = false;
  bool lossy = false;
  unsigned mtu = 0;
  std::optional<Duration> round_trip{};
  /// Unset in version 1 of the link protocol.
  std::optional<LinkLoss> loss{};
  std::size_t max_payload = 0;
  /// In bits per second, what we may send and what we have told the neighbour. 0 means no limit.
  std::uint64_t rate = 0;
  bool is_rate_automatic = false;
  std::uint64_t rate_in = 0;
  std::uint64_t queue_bytes = 0;
  Duration queue_delay{};
};

/// A listed peer that has not answered has only an interface, an address and a state.
struct LinkStatus {
  static constexpr std::size_t kMostRefusals = 16;

  std::string interface;
  std::string neighbour;
  std::string address;
  std::string state;
  std::optional<unsigned> cost{};
  std::optional<Duration> round_trip{};
  TrafficStats traffic{};
  /// Of the link protocol.
  std::optional<unsigned> version{};
  /// What this version cannot do.
  std::vector<std::string> lacks{};
  /// The first is the one that carries the traffic.
  std::vector<LinkPathStatus> paths{};
  /// Routing messages that its `offers` and `reaches` have kept out.
  std::uint64_t refused_routes = 0;
  /// Which of its announcements are being kept out, and why.
  std::vector<std::string> refusals{};
};

/// A gateway that has dialled, or answered, with a key that gets it no link.
struct RefusedKeyStatus {
  std::string interface;
  std::string key;
  /// What it calls itself.
  std::string name;
  std::string address;
  std::string reason;
  Duration age{};
};

}  // namespace mesagate
