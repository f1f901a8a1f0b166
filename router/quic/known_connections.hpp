// The ids of the QUIC connections that have sessions. After a NAT has given a client another port, its packets mostly
// still carry the same id. The new flow may arrive in any lane, so all lanes share this table. Its monitor is entered
// only for an id that the session in hand does not know, and no other is entered inside it.
#pragma once

#include <map>
#include <memory>

#include "monitor/monitor.hpp"
#include "packet/quic/header.hpp"
#include "router/plan.hpp"

namespace mesagate {

struct KnownConnection {
  /// Anyone can make up an id that is the start of other people's. So an id counts for another address only if a host
  /// has shown it, and never takes a packet away from a flow that has a session.
  [[nodiscard]] bool counts_for(const Flow& flow, bool has_session) const {
    return flow.client.ip == client || (is_from_host && !has_session);
  }

  Blob id{};
  Findings findings{};
  Ip client{};
  bool is_from_host = false;        // if not, only the client has shown it
  std::size_t client_id_bytes = 0;  // the length of the ids that replies carry
};

class KnownConnections {
 public:
  /// A connection is known for as long as a session holds its handle, so the limit of sessions bounds the table.
  using Handle = std::shared_ptr<const KnownConnection>;

  /// Null if the id is so short that it would match other connections' packets by chance.
  Handle add(KnownConnection connection);
  /// The connection whose id stands at the start of `bytes`, or null.
  Handle find(Bytes bytes);

 private:
  struct ByBytes {
    using is_transparent = void;
    bool operator()(Bytes one, Bytes other) const { return text_of(one) < text_of(other); }
  };
  struct Table {
    std::map<Blob, std::weak_ptr<const KnownConnection>, ByBytes> by_id;
    /// A short header does not say how long its id is, so each length that is in use is tried.
    std::array<std::size_t, quic::kMaxIdBytes + 1> count_by_length{};
  };

  void forget(const Blob& id);

  Monitor<Table> table_{"quic connections"};
};

}  // namespace mesagate
