// The DNS queries that are open during an upgrade, as plain values.
#pragma once

#include "router/plan.hpp"

namespace mesagate {

struct QueryRecord {
  friend bool operator==(const QueryRecord&, const QueryRecord&) = default;

  Flow flow{};
  Blob message{};  // as the client sent it
  std::uint8_t tos = 0;
  std::uint16_t id = 0;  // that it has on its socket
};

/// Queries that may be repeated have no socket, and the new binary sends them anew. The others keep theirs.
struct QueryGroup {
  friend bool operator==(const QueryGroup&, const QueryGroup&) = default;

  std::vector<QueryRecord> queries{};
  int descriptor = -1;
  Address host{};
};

}  // namespace mesagate
