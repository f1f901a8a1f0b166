// The lives of one lane's sessions: admitting flows, keeping their plans up to date, and ending them.
// Planning needs the router's monitor and opening sockets must not hold it, so the two are separate steps.
#pragma once

#include <functional>

#include "dispatcher/session_observer.hpp"
#include "dispatcher/session_table.hpp"
#include "packet/event_counters.hpp"
#include "router/router_view.hpp"

namespace mesagate {

/// What all lanes of a gateway share.
struct LaneContext {
  RouterView& router;
  SessionBudget& budget;
  Log& log;
  capture::Tap* tap = nullptr;
};

class SessionManager {
 public:
  SessionManager(LaneId lane, const LaneContext& context, const TxQueues& tx_queues, EventCounts& events)
      : router_(context.router),
        budget_(context.budget),
        events_(events),
        sessions_(lane, context.budget),
        builder_(context.router.self(), tx_queues, context.budget) {}

  Session* find(const Flow& flow) { return sessions_.find(flow); }
  std::span<Session* const> all_of(const Flow& flow) { return sessions_.all_of(flow); }
  Session* find(SessionId id) { return sessions_.find(id); }
  Session* find_from_before_restart(const Flow& flow, const std::string* gateway_name) {
    return sessions_.find_from_before_restart(flow, gateway_name);
  }
  [[nodiscard]] std::vector<SessionId> ids(std::size_t most = SIZE_MAX) const { return sessions_.ids(most); }
  bool advance(SessionSearch& search) const { return sessions_.advance(search); }
  void follow_origin(const Flow& flow, GatewayId origin) { sessions_.follow_origin(flow, origin); }

  void set_observers(std::vector<SessionObserver*> observers) { observers_ = std::move(observers); }
  [[nodiscard]] std::span<SessionObserver* const> observers() const { return observers_; }
  /// Has the observers bring the session's counts up to date. Returns whether it has had traffic that the lane missed.
  bool refresh(Session& session, Clock::time_point now);
  /// Tells the observers that the session is served differently now.
  void note_change(Session& session, Clock::time_point now) {
    for (SessionObserver* observer : observers_) observer->planned(session, now);
  }

  // These are for sessions that count replies.
  /// False if it has been retired instead, so that the request needs a new session. The claim is for that one.
  bool takes_request(Session& session, SessionClaim& for_next, Clock::time_point now);
  /// Retires it if a new plan would move its socket away from replies that may still come.
  void await_late_replies(Session& session);

  /// Evicts sessions if that is what it takes. Null if there is no room. The plan was made at that generation of the
  /// table.
  Session* admit(const Flow& flow, ServerName server_name, Plan plan, std::uint64_t generation, Clock::time_point now);
  /// Call when that has just found no room.
  [[nodiscard]] DropReason why_room_is_short() const;
  /// Call inside the router's monitor.
  void update_plan(Session& session, ForwardingTable& table);

  // Nothing may be waiting in the transmit queues when these two are called.
  /// Takes a session that was made outside the table. At a limit it closes that instead, and returns the reason.
  std::optional<DropReason> put_in_place(Session session, Clock::time_point now);
  /// The reason must be a literal.
  void end(Session& session, std::string_view reason, Clock::time_point now);

  /// Gives the sessions that have just been planned their legs.
  void apply_plans(Clock::time_point now);
  /// Brings these sessions up to date with the forwarding table, without waiting for their next datagram.
  void review(std::span<const SessionId> ids, Clock::time_point now);

  // A session ends only once the whole batch has been sent. A later datagram may be a new request, and drivers read
  // the session's egresses.
  void may_be_finished(const Session& session) { maybe_finished_.push_back(session.id()); }
  void end_finished_sessions(Clock::time_point now);
  /// Ends a bounded number of idle sessions, so that packets do not wait long. next_expiry() tells when to call again.
  void expire(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_expiry() const;

  // These move sessions between lanes, and between binaries.
  std::vector<Session> release(const std::function<bool(const Session&)>& leaves, Clock::time_point now);
  /// The session's sockets go to `driver`, if they are another's.
  void take(Session session, DriverId driver);
  [[nodiscard]] SessionRecord record_of(const Session& session) const;
  void record(std::span<const SessionId> ids, std::vector<SessionRecord>& into);
  /// Before the routes are loaded, the session carries on with the plan that it had, if it can.
  void restore(const SessionRecord& record, bool has_routes);
  void close_lingering_sockets();

 private:
  struct Replanned {
    Session* session = nullptr;
    std::optional<Plan> plan;
  };

  /// Whose sessions may be evicted. For evict(), an empty list means anybody's.
  using Sources = std::span<const SourceId>;

  [[nodiscard]] bool may_lose_replies(const Session& session) const;
  /// Retires it only if its flow is sure to get another session, at no other flow's cost. Returns the claim for that.
  SessionClaim try_to_retire(Session& session);
  void count_for_route(Session& session, const Plan& plan);

  // session_eviction.cpp explains these. Those that free something return whether they could.
  [[nodiscard]] bool would_leave_less_than(std::uint32_t parts, std::size_t more) const;
  [[nodiscard]] bool is_short_of_room(std::size_t wanted) const;
  std::vector<SourceId> largest_sources() { return budget_.sources.largest(budget_.sessions.used()); }
  /// False if the flow must not have what is left.
  bool make_room(const Flow& flow, const RoutePolicy& policy, Clock::time_point now);
  bool is_kept_out(SourceId source);
  /// It frees nothing if there is room enough.
  bool free_room_for(std::size_t wanted, Sources among, Clock::time_point now);
  bool evict(Sources among, Clock::time_point now);
  bool evict_from(EvictionQueues& queues, Clock::time_point now);
  bool evict_even_protected(Sources among, Clock::time_point now);
  /// If this lane has no session of theirs, it asks the others.
  bool take_from(Sources largest, Clock::time_point now);
  bool end_as_evicted(Session* session, Clock::time_point now);
  void free_sockets_for(Session& session, Clock::time_point now);
  void sweep(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_sweep() const;
  [[nodiscard]] bool has_sources_to_count() const;

  RouterView& router_;
  SessionBudget& budget_;
  EventCounts& events_;
  SessionTable sessions_;
  LegBuilder builder_;
  LingeringSockets lingering_{builder_};
  ClientHistory clients_;
  std::vector<SessionObserver*> observers_;
  std::vector<Replanned> replanned_;
  std::vector<const Target*> current_targets_;  // scratch space for update_plan()
  std::vector<SessionId> maybe_finished_;
  std::size_t awaiting_sockets_ = 0;  // the sessions that have been admitted, and have no legs yet
  Refusals refusals_;
  std::uint64_t requests_served_ = 0;  // of the other lanes' requests for room
  Clock::time_point next_sweep_{};
};

}  // namespace mesagate
