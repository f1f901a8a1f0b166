// One lane's sessions, by flow, by id and by the time at which they expire.
//
// A full table refuses new flows, so a flood of sources that each send once would lock real clients out. Therefore a
// session that begins while the table is over half full is a newcomer until its client sends again, and a newcomer
// makes room for a new flow: after five seconds of silence, or at once while refusals come in a flood.
#pragma once

#include <unordered_map>
#include <unordered_set>

#include "dispatcher/budget.hpp"
#include "dispatcher/session.hpp"

namespace mesagate {

class Sessions {
 public:
  Sessions(LaneId lane, SessionBudget& budget) : lane_(lane), budget_(budget), by_flow_(0, FlowHash{}) {}

  Session* find(const Flow& flow);
  Session* find(FlowId id);
  [[nodiscard]] std::vector<FlowId> ids(std::size_t most = SIZE_MAX) const;
  [[nodiscard]] std::size_t size() const { return by_id_.size(); }

  /// Null at the session limit.
  Session* create(const Flow& flow, Plan& plan, Clock::time_point now);
  /// For a session from another lane, or from before an upgrade. Null if its flow or its id is taken.
  Session* insert(Session& session);
  Session remove(Session& session);

  /// Call for traffic in either direction.
  void touch(Session& session, Clock::time_point now) {
    session.last_active = now;
    if (session.newcomer) newcomers_.splice(newcomers_.end(), newcomers_, *session.newcomer);
  }
  /// Call when the session's idle time has changed. Traffic need not: an alarm that turns out early is set again.
  void reset_alarm(Session& session);
  [[nodiscard]] Clock::time_point next_alarm() const;
  /// Looks at the first alarm, which must be due. Returns its session if that has been idle for long enough.
  Session* ring_alarm(Clock::time_point now);

  void establish(Session& session);
  [[nodiscard]] bool has_newcomers() const { return !newcomers_.empty(); }
  /// A new flow found no room.
  void note_shortage(Clock::time_point now);
  /// The newcomer that should end so that `wanted` new flows find room, if any. Never one that is active `now`.
  Session* victim(std::size_t wanted, Clock::time_point now);

 private:
  /// Keyed at random, so that no choice of source addresses can make flows collide.
  struct FlowHash {
    using is_transparent = void;
    std::size_t operator()(const Flow& flow) const;
    std::size_t operator()(const Session* session) const { return (*this)(session->flow); }
    Hasher hasher = Hasher::secret();
  };
  struct SameFlow {
    using is_transparent = void;
    bool operator()(const Session* one, const Session* other) const { return one->flow == other->flow; }
    bool operator()(const Flow& flow, const Session* session) const { return flow == session->flow; }
  };
  Session& index(Session&& session);

  LaneId lane_;
  SessionBudget& budget_;
  std::unordered_map<FlowId, Session> by_id_;
  std::unordered_set<Session*, FlowHash, SameFlow> by_flow_;
  std::multimap<Clock::time_point, Session*> alarms_;
  std::list<Session*> newcomers_;  // longest silent first
  std::uint64_t shortages_ = 0;    // with less than a second between them
  Clock::time_point last_shortage_{};
};

}  // namespace mesagate
