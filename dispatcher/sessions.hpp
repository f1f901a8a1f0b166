// One lane's sessions, by flow, by id and by the time at which they expire.
#pragma once

#include <map>
#include <unordered_map>

#include "drivers/driver.hpp"
#include "router/plan.hpp"

namespace mesagate {

/// The bound on the sessions of all lanes together.
class SessionBudget {
 public:
  void set_limit(std::uint32_t limit) { limit_.store(limit, std::memory_order_relaxed); }
  [[nodiscard]] std::uint32_t used() const { return used_.load(std::memory_order_relaxed); }

  bool try_take();
  void give_back() { used_.fetch_sub(1, std::memory_order_relaxed); }

 private:
  std::atomic<std::uint32_t> limit_{0};
  std::atomic<std::uint32_t> used_{0};
};

/// The way to one of the plan's targets.
struct Leg {
  Path path{};
  std::optional<Drop> refusal{};
  int error = 0;  // behind the refusal
};

struct Session {
  Flow flow{};
  FlowId id{};
  Plan plan{};
  std::vector<Leg> legs{};  // one for each target
  Path back{};
  Clock::time_point last_active{};
  std::int64_t replies_due = 0;
  bool routed = true;  // false once its route is gone
  std::multimap<Clock::time_point, Session*>::iterator alarm{};
};

class Sessions {
 public:
  explicit Sessions(SessionBudget& budget);

  Session* find(const Flow& flow);
  Session* find(FlowId id);
  [[nodiscard]] std::vector<FlowId> ids() const;

  /// Null at the session limit.
  Session* create(const Flow& flow, const Plan& plan, Clock::time_point now);
  void erase(Session& session);

  /// Call when the session's idle time has changed. Traffic need not: it only stamps `last_active`, and an alarm that
  /// turns out early is set again.
  void reset_alarm(Session& session);
  [[nodiscard]] Clock::time_point next_alarm() const;
  /// Looks at the first alarm, which must be due. Returns its session if that has been idle for long enough.
  Session* ring_alarm(Clock::time_point now);

 private:
  /// Keyed at random, so that no choice of source addresses can make flows collide.
  struct FlowHash {
    std::size_t operator()(const Flow& flow) const;
    std::array<std::uint8_t, 16> key;
  };

  SessionBudget& budget_;
  std::unordered_map<Flow, Session, FlowHash> by_flow_;
  std::unordered_map<FlowId, Session*> by_id_;
  std::multimap<Clock::time_point, Session*> alarms_;
  std::uint64_t last_id_ = 0;
};

}  // namespace mesagate
