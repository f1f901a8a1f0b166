// `protocol: dns` over UDP. This step takes all requests of such a route, so they get no session. It keeps each query
// until its Attempts are over, sends it from a shared socket under an id of its own, and gives the client the answer.
#pragma once

#include <list>

#include "dispatcher/admission.hpp"
#include "dispatcher/dns/outbox.hpp"
#include "dispatcher/dns/query_record.hpp"
#include "dispatcher/dns/query_sockets.hpp"
#include "dispatcher/reply_limits.hpp"
#include "router/queries/attempts.hpp"

namespace mesagate::dns {

struct OpenQuery {
  using Timers = std::multimap<Clock::time_point, OpenQuery*>;

  OpenQuery(const Flow& from, const Query& read, std::uint8_t its_tos, const RoutePolicy& policy,
            Clock::time_point now);

  Flow flow;
  Blob message;
  Query query;  // it points into `message`
  std::uint8_t tos;
  std::optional<std::uint8_t> dscp;
  bool fragment;
  std::shared_ptr<TrafficCounters> traffic;  // its route's
  std::shared_ptr<const Limits> limits;
  std::uint64_t generation = 0;  // of the table that has admitted it
  SessionClaim claim{};          // until the client has its answer
  Attempts attempts;
  /// For each attempt whose answer is still awaited, its socket and its id there.
  std::array<std::pair<QuerySocket*, std::uint16_t>, Attempts::kMost> places{};
  Blob kept_answer{};

  std::list<OpenQuery>::iterator position{};
  std::optional<Timers::iterator> timer{};
};

class QueryRelay final : public HoldingStep {
 public:
  /// Beyond either, the oldest queries give way. Most answers take milliseconds, so a flood of slow names harms few.
  static constexpr std::size_t kMostQueries = 32768;
  static constexpr std::size_t kMostBytes = 16U << 20U;

  explicit QueryRelay(const LaneParts& lane) : lane_(lane), sockets_(lane) {}

  Verdict judge(const Flow& flow, Run& requests, ForwardingTable& table, Clock::time_point now) override;
  void hold(const Flow& /*flow*/, const Run& /*requests*/, Clock::time_point now) override { send_chosen(now); }
  bool hold_replies(const Run& replies, Clock::time_point now) override;
  std::optional<Address> client_of(const Datagram& answer) override;
  void note_icmp_errors(const Run& errors) override;
  [[nodiscard]] std::size_t held_datagrams() const override { return kept_answers_; }
  [[nodiscard]] Clock::time_point next_due() const override;
  /// It sends what is due by itself, and so releases nothing.
  std::optional<Release> release(Clock::time_point now) override;
  void drop_held() override;

  /// Has the route of these clients' open queries looked up again before an answer is delivered.
  void outdate(const Prefix& clients);
  /// Follows ports that a reload has given to another driver. No driver may be reading.
  void move_to(const std::function<DriverId(const Flow&)>& driver_of);
  // For an upgrade. The descriptors stay the relay's when it records them, and become its own when it restores them.
  void record(std::vector<QueryGroup>& into) const;
  void restore(const QueryGroup& group, Clock::time_point now);

 private:
  /// The host of a query's first attempt. It is chosen inside the router's monitor, and sent to outside it.
  struct Chosen {
    OpenQuery* query = nullptr;
    HostChoice host;
  };

  OpenQuery& add(const Flow& flow, const Query& query, std::uint8_t tos, const RoutePolicy& policy, SessionClaim claim,
                 Clock::time_point now);
  void begin(OpenQuery& query, ForwardingTable& table, const RouteMatcher::Entry& route, Clock::time_point now);
  void send_chosen(Clock::time_point now);
  void send(OpenQuery& query, const HostChoice& host, Clock::time_point now);
  void take_answer(QuerySocket& socket, const Datagram& answer, Clock::time_point now);
  void deliver(OpenQuery& query, Bytes answer, std::uint8_t tos, Clock::time_point now);
  /// Does all that is due, and then sets the query's timer or ends it.
  void advance(OpenQuery& query, Clock::time_point now);
  void retry(OpenQuery& query, Clock::time_point now);
  void drop_query(const OpenQuery& query, DropReason reason, int error = 0);
  void drop_answer(const OpenQuery& query, Bytes answer, DropReason reason);
  void forget_kept_answer(OpenQuery& query);
  void drop_kept_answer(OpenQuery& query, DropReason reason);
  void remove(OpenQuery& query);

  const LaneParts& lane_;
  QuerySockets sockets_;
  ReplyLimits reply_limits_{lane_};
  Outbox outbox_;
  std::list<OpenQuery> queries_;  // the oldest comes first
  OpenQuery::Timers timers_;
  std::vector<Chosen> chosen_;
  std::size_t bytes_ = 0;
  std::size_t kept_answers_ = 0;
};

}  // namespace mesagate::dns
