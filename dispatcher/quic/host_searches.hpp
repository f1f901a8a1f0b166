// Finds the host of a QUIC connection that has turned up from a new address, by offering its packet to all hosts that
// might have it. Each lane has one of these.
//
// A search has a session that is in no table, with a socket to each host. Nothing reaches the client until AnswerJudge
// has named a winner. The session then keeps the winner's socket, and becomes an ordinary one. The session of the old
// address is never touched, so a forged packet cannot take its replies: the server alone decides where it sends them,
// and it tests a new address before it trusts it (RFC 9000, section 9.3).
#pragma once

#include <set>

#include "dispatcher/held_datagrams.hpp"
#include "dispatcher/lane_parts.hpp"
#include "dispatcher/quic/answer_judge.hpp"

namespace mesagate {

class HostSearches {
 public:
  static constexpr std::chrono::seconds kLongestSearch{2};
  // These keep junk from being multiplied. Each holds for one lane and one second.
  static constexpr std::size_t kMaxHostsAsked = 512;
  static constexpr std::size_t kMaxSearchesOfClient = 16;

  /// A session that is with the host that was found, and must be planned again, and what that host has sent so far.
  struct Winner {
    Session session;
    HeldDatagrams replies;
  };

  explicit HostSearches(const LaneParts& lane)
      : lane_(lane), builder_(lane.router.self(), lane.tx_queues, lane.budget) {}

  [[nodiscard]] bool has(const Flow& flow) const { return by_flow_.contains(flow); }
  /// Does nothing if that would exceed a bound.
  void start(const Flow& flow, const std::optional<Envelope>& envelope, const Datagram& request,
             std::span<const QuicHost> hosts, Clock::time_point now);
  /// Sends copies of the request, if its flow has a search and that is ready for another. Returns how many.
  /// The hosts of each network get them only if a route to it still takes the client, and within its limits.
  std::size_t offer(const Flow& flow, const Datagram& request, Clock::time_point now);
  /// Returns false if the replies belong to no search.
  bool take_replies(std::span<const Datagram> replies, Clock::time_point now);
  [[nodiscard]] std::optional<Address> client_of(const Datagram& reply) const;

  [[nodiscard]] Clock::time_point next_expiry() const {
    return timers_.empty() ? Clock::time_point::max() : timers_.begin()->first;
  }
  [[nodiscard]] std::size_t held_datagrams() const { return held_datagrams_; }

  // These close sockets, so nothing may be waiting in the transmit queues.
  /// Also ends the searches whose time is up.
  std::vector<Winner> take_winners(Clock::time_point now);
  /// Ends the searches of the flows that `leaves` picks.
  void give_up(const std::function<bool(const Flow&)>& leaves);

 private:
  struct Search {
    Session session;
    AnswerJudge judge;
    Clock::time_point deadline;
    std::vector<HeldDatagrams> replies;  // for each leg of the session
    HeldDatagrams offers{};
    std::set<std::size_t> closed_legs{};  // those that a change of the table has taken from the client
  };
  using Searches = std::map<SessionId, Search>;

  bool try_to_spend(const Ip& client, std::size_t hosts, Clock::time_point now);
  bool route_admits(const Flow& flow, NetworkId network, std::size_t bytes, Clock::time_point now);
  std::optional<Plan> plan_for_all(const Flow& flow, std::span<const QuicHost> hosts);
  void follow_table(Search& search);
  void take_reply(Search& search, std::size_t leg, const Datagram& reply, Clock::time_point now);
  void expire(Clock::time_point now);
  void decide(Search& search, Clock::time_point now);
  /// Removes the search, and drops the replies that it still holds.
  Session remove(Searches::iterator search, DropReason reason);

  LaneParts lane_;
  LegBuilder builder_;

  Searches searches_;
  std::map<Flow, SessionId> by_flow_;
  std::set<std::pair<Clock::time_point, SessionId>> timers_;  // those of searches that have ended are skipped
  std::set<SessionId> won_;
  std::size_t held_datagrams_ = 0;

  // What has been spent in the current second.
  Clock::time_point second_ends_{};
  std::size_t hosts_asked_ = 0;
  std::map<Ip, std::size_t> searches_by_client_;
};

}  // namespace mesagate
