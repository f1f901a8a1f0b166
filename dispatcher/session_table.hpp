// One lane's sessions, by flow, by id and by the time at which they expire. A flow has one session, unless its
// payloads are inspected and belong to several routes or hosts. Retired sessions are not found by their flow.
#pragma once

#include <unordered_map>
#include <unordered_set>

#include "dispatcher/budget.hpp"
#include "dispatcher/session.hpp"
#include "dispatcher/session_search.hpp"

namespace mesagate {

class SessionTable {
 public:
  SessionTable(LaneId lane, SessionBudget& budget)
      : lane_(lane), budget_(budget), by_flow_(0, FlowHash{}), sources_(budget.sources) {
    ++budget_.lanes;
  }
  SessionTable(const SessionTable&) = delete;
  SessionTable& operator=(const SessionTable&) = delete;
  ~SessionTable() { --budget_.lanes; }

  /// Any of the flow's sessions.
  Session* find(const Flow& flow);
  /// The list lasts until the next call.
  [[nodiscard]] std::span<Session* const> all_of(const Flow& flow);
  Session* find(SessionId id);
  /// The session of a remote flow that differs only in the id of its gateway, which was started with this name. Without
  /// a name, any gateway will do.
  Session* find_from_before_restart(const Flow& flow, const std::string* gateway_name);
  [[nodiscard]] std::vector<SessionId> ids(std::size_t most = SIZE_MAX) const;
  bool advance(SessionSearch& search) const { return search.step(by_id_); }
  [[nodiscard]] std::size_t size() const { return by_id_.size(); }

  /// Null at the session limit.
  Session* create(const Flow& flow, ServerName server_name, Clock::time_point now);
  /// Takes a session from another lane, or from before an upgrade. Leaves it alone if its id is taken, or its flow
  /// can have no further session.
  bool insert(Session& session);
  Session remove(Session& session);
  /// Leaves the session's flow free to get another.
  void retire(Session& session);
  /// The gateway of this remote flow has restarted, and has a new id.
  void follow_origin(Flow flow, GatewayId origin);

  // Traffic does not touch the expiry index. An entry that turns out to be early is put right when it comes due.
  /// Call when the session may be due sooner than it was.
  void reset_expiry(Session& session);
  [[nodiscard]] Clock::time_point next_expiry() const;
  /// Looks at the first entry, which must be due. Returns its session if that is due too.
  Session* first_if_due(Clock::time_point now);

  EvictionQueues& eviction() { return eviction_; }
  SourceQueues& sources() { return sources_; }
  [[nodiscard]] const SourceQueues& sources() const { return sources_; }

 private:
  struct BeforeRestart {
    Flow flow;
    const std::string* gateway_name = nullptr;
  };
  /// Keyed at random, so that no choice of source addresses can make flows collide. It leaves out the flow's gateway,
  /// whose id changes when that restarts.
  struct FlowHash {
    using is_transparent = void;
    std::size_t operator()(const Flow& flow) const;
    std::size_t operator()(const Session* session) const { return (*this)(session->flow()); }
    std::size_t operator()(const BeforeRestart& wanted) const { return (*this)(wanted.flow); }
    Hasher hasher = Hasher::secret();
  };
  struct SameFlow {
    using is_transparent = void;
    bool operator()(const Session* one, const Session* other) const { return one->flow() == other->flow(); }
    bool operator()(const Flow& flow, const Session* session) const { return flow == session->flow(); }
    bool operator()(const BeforeRestart& wanted, const Session* session) const;
  };
  Session& index(Session&& session, bool on_probation);
  void forget_flow(Session& session);

  LaneId lane_;
  SessionBudget& budget_;
  std::unordered_map<SessionId, Session> by_id_;
  std::unordered_multiset<Session*, FlowHash, SameFlow> by_flow_;
  std::multimap<Clock::time_point, Session*> expiries_;
  EvictionQueues eviction_{EvictionQueues::Of::lane};
  SourceQueues sources_;
  std::vector<Session*> of_flow_;  // for all_of()
};

}  // namespace mesagate
