// The upstream sockets that one lane's DNS queries share, and the ids that the queries have on them.
//
// To forge an answer, one must guess both the port and the id (RFC 5452, section 9.2). So ids are random, each host is
// asked from several random ports, and a socket is replaced after a second or a thousand queries. It is closed once its
// last answer has come.
#pragma once

#include <map>

#include "dispatcher/lane_parts.hpp"

namespace mesagate::dns {

struct OpenQuery;

struct QuerySocket {
  struct Awaited {
    OpenQuery* query = nullptr;
    std::size_t attempt = 0;
  };

  SessionId session{};  // it belongs to no session, but this leads its answers to the lane
  Egress egress{};
  UpstreamOptions options{};
  std::shared_ptr<HostState> host{};
  std::unordered_map<std::uint16_t, Awaited> awaited{};  // by id
  std::size_t sent_since_answer = 0;
  std::size_t queries_left = 0;
  Clock::time_point replace_at{};
  bool is_retired = false;
};

class QuerySockets {
 public:
  /// Several also spread the queries over the threads of a server that shares its port between them.
  static constexpr std::size_t kInUsePerHost = 4;
  /// With those that have been replaced, and still await answers. At this many, those in use stay for longer.
  static constexpr std::size_t kMostPerHost = 16;
  static constexpr std::size_t kQueriesPerSocket = 1000;
  static constexpr std::chrono::seconds kSocketLife{1};

  /// Where a query is to be sent, or else why it cannot be.
  struct Place {
    QuerySocket* socket = nullptr;
    std::uint16_t id = 0;
    UpstreamResult failure{};
  };

  explicit QuerySockets(const LaneParts& lane) : lane_(lane) {}

  /// The id is random, unless one is demanded.
  Place reserve(DriverId driver, const HostChoice& host, QuerySocket::Awaited awaited,
                std::optional<std::uint16_t> demanded_id, Clock::time_point now);
  void release(QuerySocket& socket, std::uint16_t id);
  /// Null if it is none of ours.
  QuerySocket* find(SessionId session);

  /// Call after each batch and at next_due(), while nothing waits to be sent.
  void tidy(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const { return sockets_.empty() ? Clock::time_point::max() : sweep_at_; }

  // These sockets take no further queries.
  /// Takes one that the previous binary has left. It is closed by tidy() unless something is awaited on it by then.
  QuerySocket& adopt(DriverId driver, Descriptor descriptor, const Address& host);
  /// Neither driver may be reading.
  void move_to(QuerySocket& socket, DriverId driver);

 private:
  using HostKey = std::tuple<Address, DriverId, std::optional<Ip>, std::uint32_t, std::uint32_t>;
  struct Pool {
    std::array<QuerySocket*, kInUsePerHost> in_use{};
    std::size_t size = 0;
  };
  using Pools = std::map<HostKey, Pool>;
  struct Entry {
    QuerySocket socket;
    Pools::iterator pool;
  };

  Pools::iterator pool_for(DriverId driver, const Address& host, const UpstreamOptions& options);
  QuerySocket& add(Pools::iterator pool, const UpstreamRequest& request, UpstreamId upstream);
  /// Puts a new socket into this place of the pool, if it can.
  UpstreamResult renew(Pools::iterator pool, QuerySocket*& place, const HostChoice& host, Clock::time_point now);
  void retire(QuerySocket& socket);
  void close(SessionId session);
  Quota& ports_of(const QuerySocket& socket) const;
  std::uint16_t draw();

  const LaneParts& lane_;
  Pools pools_;
  std::unordered_map<SessionId, Entry> sockets_;
  std::vector<SessionId> maybe_unused_;
  Clock::time_point sweep_at_{};
  std::size_t turn_ = 0;  // the place in each pool that this batch uses, so that each host takes one system call
  std::array<std::uint8_t, 1024> random_{};
  std::size_t random_left_ = 0;
};

}  // namespace mesagate::dns
