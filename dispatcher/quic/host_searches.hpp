// Finds the host of a QUIC connection that has turned up from a new address, by offering its packet to all hosts that
// might have it. Each lane has one of these.
//
// A search has a session that is in no table, with a socket to each host. Nothing reaches the client until AnswerJudge
// has named a winner. The session then keeps the winner's socket, and becomes an ordinary one. The session of the old
// address is never touched, so a forged packet cannot take its replies: the server alone decides where it sends them,
// and it tests a new address before it trusts it (RFC 9000, section 9.3).
#pragma once

#include <set>

#include "dispatcher/quic/answer_judge.hpp"
#include "dispatcher/quic/new_flow.hpp"
#include "dispatcher/session_manager.hpp"
#include "packet/event_counters.hpp"

namespace mesagate {

class HostSearches {
 public:
  static constexpr std::chrono::seconds kLongestSearch{2};
  // These keep junk from being multiplied. Each holds for one lane and one second.
  static constexpr std::size_t kMaxHostsAsked = 512;
  static constexpr std::size_t kMaxSearchesOfClient = 16;

  HostSearches(LaneId lane, const LaneContext& context, TxQueues& tx_queues, PacketCounters& counters,
               EventCounts& events)
      : lane_(lane),
        router_(context.router),
        budget_(context.budget),
        tx_queues_(tx_queues),
        builder_(context.router.self(), tx_queues, context.budget),
        counters_(counters),
        events_(events) {}

  [[nodiscard]] bool has(const Flow& flow) const { return by_flow_.contains(flow); }
  /// Whether the client has used up the `rate_limit` of every route to these hosts.
  bool is_over_limit(const Flow& flow, std::span<const QuicHost> hosts, Clock::time_point now);
  /// Does nothing if that would exceed a bound.
  void start(const Flow& flow, const std::optional<Envelope>& envelope, Protection protect,
             std::span<const QuicHost> hosts, Clock::time_point now);
  /// Sends copies of the request, if its flow has a search and that is ready for another. Returns how many.
  /// The hosts of each network get them only if a route to it still takes the client, and within its `rate_limit`.
  std::size_t offer(const Flow& flow, const Datagram& request, Clock::time_point now);
  /// Returns false if the replies belong to no search.
  bool take_replies(std::span<const Datagram> replies, Clock::time_point now);

  [[nodiscard]] bool has_winners() const { return !won_.empty(); }
  [[nodiscard]] Clock::time_point next_expiry() const {
    return timers_.empty() ? Clock::time_point::max() : timers_.begin()->first;
  }
  [[nodiscard]] std::size_t held_datagrams() const { return held_datagrams_; }

  // These close sockets, so nothing may be waiting in the transmit queues.
  void expire(Clock::time_point now);
  /// Gives the sessions of the searches that have succeeded to `sessions`, and adds their held replies to `ready`.
  void finish_winners(SessionManager& sessions, std::vector<NewFlow>& ready, Clock::time_point now);
  /// Ends the searches of the flows that `is_given_up` picks.
  void drop(DropReason reason, const std::function<bool(const Flow&)>& is_given_up);

 private:
  struct Search {
    Session session;
    AnswerJudge judge;
    Clock::time_point deadline;
    std::vector<HeldDatagrams> replies;  // for each leg of the session
    HeldDatagrams offers{};
  };
  using Searches = std::map<SessionId, Search>;

  bool try_to_spend(const Ip& client, std::size_t hosts, Clock::time_point now);
  bool route_admits(const Flow& flow, NetworkId network, Clock::time_point now);
  std::optional<Plan> plan_for_all(const Flow& flow, std::span<const QuicHost> hosts);
  void take_reply(Search& search, std::size_t leg, const Datagram& reply, Clock::time_point now);
  void decide(Search& search, Clock::time_point now);
  /// Removes the search, and drops the replies that it still holds.
  Session remove(Searches::iterator search, DropReason reason);

  LaneId lane_;
  RouterView& router_;
  SessionBudget& budget_;
  TxQueues& tx_queues_;
  LegBuilder builder_;
  PacketCounters& counters_;
  EventCounts& events_;

  Searches searches_;
  std::map<Flow, SessionId, FlowOrder> by_flow_;
  std::set<std::pair<Clock::time_point, SessionId>> timers_;  // those of searches that have ended are skipped
  std::set<SessionId> won_;
  std::size_t held_datagrams_ = 0;

  // What has been spent in the current second.
  Clock::time_point second_ends_{};
  std::size_t hosts_asked_ = 0;
  std::map<Ip, std::size_t> searches_by_client_;
};

}  // namespace mesagate
