// A flow that the gateway is serving: its policy, its legs towards the hosts, and the egress back to the client.
// Only this class changes a session, but for the members in which its table and its features keep their own notes.
// A session belongs to one lane, and is used inside that lane's monitor.
#pragma once

#include <map>

#include "dispatcher/client_history.hpp"
#include "dispatcher/eviction.hpp"
#include "dispatcher/lingering_sockets.hpp"
#include "dispatcher/session_record.hpp"
#include "dispatcher/source_queues.hpp"
#include "packet/envelope.hpp"
#include "router/filters/session_limiter.hpp"

namespace mesagate {

/// Which of a session's payloads the lane must look at.
enum class Inspection : std::uint8_t { none, handshakes, all };

/// What the feature that reads a session's protocol keeps with the session. It moves between lanes with it.
struct ProtocolState {
  virtual ~ProtocolState() = default;
};

class Session {
 public:
  /// The session's places in the indexes of its table, which keeps them.
  struct IndexHooks {
    std::multimap<Clock::time_point, Session*>::iterator expiry{};
    EvictionQueues::Position eviction{};
    SourceQueues::Position source{};
    EvictionQueues::Position eviction_in_source{};
  };

  Session(const Flow& flow, SessionId id, ServerName server_name, Clock::time_point now)
      : flow_(flow), id_(id), activity_{now, now}, server_name_(std::move(server_name)) {}
  /// Takes the record's descriptors. The session must be planned before it is used.
  Session(const SessionRecord& record, LegBuilder& builder);
  /// Gives the session the plan that it had before the upgrade, so that it can forward before the routes are loaded.
  void carry_on(const SessionRecord& record, LegBuilder& builder);
  /// The descriptors stay the session's.
  [[nodiscard]] SessionRecord record(const LegBuilder& builder) const;

  [[nodiscard]] const Flow& flow() const { return flow_; }
  [[nodiscard]] SessionId id() const { return id_; }
  /// The id that a remote flow's session has at the client's gateway.
  [[nodiscard]] SessionId origin_id() const { return origin_id_; }
  [[nodiscard]] const RoutePolicy& policy() const { return policy_; }
  [[nodiscard]] EchoRisk echo_risk() const { return echo_risk_; }
  [[nodiscard]] std::span<const Leg> legs() const { return legs_; }
  [[nodiscard]] const Activity& activity() const { return activity_; }
  [[nodiscard]] Clock::time_point expires_at() const { return activity_.last + policy_.idle; }
  /// When its table must look at it again.
  [[nodiscard]] Clock::time_point next_due() const { return std::min(expires_at(), wait_.ends); }
  [[nodiscard]] bool counts_replies() const { return policy_.replies.value_or(0) != 0; }
  /// How many replies the route's `replies` still promises.
  [[nodiscard]] std::int64_t replies_due() const { return replies_due_; }
  [[nodiscard]] bool has_all_replies() const { return counts_replies() && replies_due_ <= 0; }
  [[nodiscard]] bool leads_nowhere() const;
  /// For a session that leads nowhere.
  [[nodiscard]] DropReason why_it_leads_nowhere() const;
  [[nodiscard]] bool lacks_socket() const;
  /// Whether replies from this gateway are for the client. No other gateway may put datagrams into the flow.
  [[nodiscard]] bool is_answered_by(GatewayId gateway, Clock::time_point now) const;
  [[nodiscard]] const TrafficStats& traffic() const { return traffic_; }
  [[nodiscard]] const ServerName& server_name() const { return server_name_; }
  [[nodiscard]] Protocol protocol() const { return protocol_; }
  [[nodiscard]] Inspection inspection() const { return inspection_; }
  void set_inspection(Inspection inspection) { inspection_ = inspection; }

  // A plan is applied in two steps. The first is quick, and is taken inside the router's monitor.
  /// The generation of the table that the session agrees with. Nothing if the session must be planned again anyway.
  [[nodiscard]] std::optional<std::uint64_t> planned_at() const { return planned_at_; }
  void confirm_plan(std::uint64_t generation) { planned_at_ = generation; }
  void outdate_plan() { planned_at_.reset(); }
  void take_policy(const std::optional<Plan>& plan, std::uint64_t generation);
  /// For a session that has no plan any more.
  void refuse(DropReason reason) { refusal_ = reason; }
  void connect(Plan plan, LegBuilder& builder);
  void reopen_sockets(LegBuilder& builder);
  /// A remote flow's gateway says in every request how to treat it, and links treat the replies as they did the
  /// request. A change outdates the plan.
  void follow_envelope(const Envelope& envelope, const Datagram& request);

  /// The flow's own gateway has restarted, and has this id now.
  void follow_origin(GatewayId origin);

  /// Call before disconnect(). It gives away the sockets on which a reply is still to be expected.
  void leave_unanswered_sockets(LingeringSockets& lingering, Clock::time_point now);
  void disconnect(LegBuilder& builder);
  /// Hands the sockets to another driver. Neither driver may be reading.
  void move_to(DriverId driver, LegBuilder& builder);

  // session_replies.cpp explains these.
  [[nodiscard]] bool is_retired() const { return is_retired_; }
  /// Only its table calls this.
  void retire() { is_retired_ = true; }
  /// Whether it has been owed replies for so long that its flow should be balanced anew.
  [[nodiscard]] bool is_stuck(const ClientHistory& clients, Clock::time_point now) const;
  /// Whether it is owed replies by a host that is down for its silence, and may yet send them.
  [[nodiscard]] bool waits_for_silent_host() const;
  /// Call before a request is forwarded. True if next_due() has changed.
  bool begin_wait(Clock::time_point now);
  /// Call at next_due().
  void end_wait(ClientHistory& clients, Clock::time_point now);

  void touch(Clock::time_point now) { activity_.last = now; }

  // These take datagrams that followed each other on one socket, and have lost their envelopes.
  void forward_requests(std::span<const Datagram> requests, TxQueues& queues, PacketCounters& counters);
  /// Notes that the replies have come. If they are not for the client, it drops them and returns false.
  bool accept_replies(std::span<const Datagram> replies, PacketCounters& counters);
  void forward_replies(std::span<const Datagram> replies, TxQueues& queues, PacketCounters& counters);
  /// Sends on one leg alone, and leaves the counting of copies to the caller.
  void send_on_one_leg(std::size_t leg, std::span<const Datagram> requests, TxQueues& queues,
                       PacketCounters& counters) {
    send_on_leg(legs_.at(leg), requests, queues, counters);
  }
  void note_icmp_errors(std::span<const Datagram> errors, Clock::time_point now);
  void note_route_failure(const RouteFailure& failure);
  /// Counts what has passed the lane by, on the session's only leg.
  void count_unseen(const TrafficStats& traffic, Clock::time_point last_request, Clock::time_point last_reply);

  IndexHooks hooks;
  SessionClaim claim;
  std::unique_ptr<ProtocolState> protocol_state;

 private:
  /// Where replies came from before the flow moved. The last of them may still be on their way.
  struct FormerTargets {
    std::vector<UpstreamId> upstreams{};  // they are closed, but replies were read from them
    std::vector<GatewayId> exits{};       // of the networks that a reload has taken the flow away from
    Clock::time_point exits_until{};
  };
  /// A leg whose replies go to the client. It has a socket whose late replies are known to be the client's, or an exit,
  /// or neither.
  struct ReplySource {
    NetworkId network{};
    UpstreamId upstream{};
    GatewayId exit{};
    const HostState* host = nullptr;
  };

  /// The time within which each host must reply to someone, and how things stood when it began.
  struct ReplyWait {
    Clock::time_point ends = Clock::time_point::max();
    std::uint64_t requests_before = 0;
  };

  /// Whether the route has `reply_from: all`, and several networks.
  [[nodiscard]] bool copies_reply() const { return legs_.size() > 1 && legs_[1].target.returns_replies; }
  /// Whether the client has had a reply from the leg's network.
  [[nodiscard]] bool has_replied(const Leg& leg) const {
    return copies_reply() ? leg.was_answered : traffic_.in.packets != 0;
  }
  /// Null unless `replies` promises replies on this leg, and one host is to send them.
  [[nodiscard]] const HostDestination* owing_host(const Leg& leg) const;
  [[nodiscard]] bool can_retire() const;
  [[nodiscard]] bool is_stuck_on(const Leg& leg, const ClientHistory& clients, Clock::time_point now) const;
  /// Null if the socket has been closed.
  Leg* find_leg(UpstreamId upstream);
  [[nodiscard]] std::vector<ReplySource> reply_sources() const;
  /// Call with what reply_sources() gave before the legs were built anew.
  void note_moves(std::span<const ReplySource> before);
  [[nodiscard]] bool wants_replies_from(const Leg* leg, const Datagram& reply) const;
  void send_on_leg(Leg& leg, std::span<const Datagram> requests, TxQueues& queues, PacketCounters& counters);
  void send_in_turns(const Leg& leg, const Rotation& rotation, std::span<const Datagram> requests,
                     TxBatch& batch) const;
  /// False if the sender is none of the rotation's hosts.
  static bool note_replies_to_rotation(Leg& leg, const Rotation& rotation, const Address& sender, Volume volume);
  /// Returns how many of them count against the host.
  std::uint64_t weigh_refusals(Leg& leg, HostState& host, std::uint64_t refusals, Clock::time_point now);
  [[nodiscard]] bool needs_routes() const;
  void count_carried_on(const Plan& plan);
  [[nodiscard]] std::uint8_t tos_for(const Datagram& datagram) const { return with_dscp(datagram.tos, policy_.dscp); }

  Flow flow_;
  SessionId id_;
  SessionId origin_id_{};
  std::optional<std::uint64_t> planned_at_;
  RoutePolicy policy_{};
  std::vector<Leg> legs_;
  Egress reply_egress_{};
  std::unique_ptr<FormerTargets> former_;  // null unless the flow has moved
  Activity activity_;
  TrafficStats traffic_{};
  std::int64_t replies_due_ = 0;
  ReplyWait wait_;
  ServerName server_name_;
  Protocol protocol_ = Protocol::none;
  Inspection inspection_ = Inspection::none;
  bool is_retired_ = false;
  bool has_blamed_host_ = false;  // whether its refusals have counted against a host that was not the last
  bool carries_on_ = false;       // whether its plan is the one from carry_on()
  EchoRisk echo_risk_ = EchoRisk::none;
  std::optional<DropReason> refusal_;  // why it has no plan
};

}  // namespace mesagate
