// The data of a lane's monitor, and the way of a batch through it: find each datagram's session; enter the router's
// monitor once, to plan new flows and those whose plan is out of date; open their sockets; and enter each outgoing
// driver's monitor once, to send. Time comes in as an argument. Only a new session allocates memory.
#pragma once

#include "dispatcher/outlets.hpp"
#include "monitor/monitor.hpp"
#include "router/table.hpp"

namespace mesagate {

class Forwarder {
 public:
  Forwarder(Monitor<Table>& router, SessionBudget& budget, Log& log)
      : router_(router), sessions_(budget), ledger_(log) {}

  void forward(Batch& batch, Clock::time_point now);

  /// Ends a bounded number of idle sessions, so that packets do not wait long. next_expiry() tells when to call again.
  void expire(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_expiry() const { return sessions_.next_alarm(); }

  /// Brings these sessions up to date with the routing table without waiting for their next datagram.
  void review(std::span<const FlowId> ids);

  Outlets& outlets() { return outlets_; }
  [[nodiscard]] const Sessions& sessions() const { return sessions_; }
  [[nodiscard]] Books books() const { return ledger_.read(); }

 private:
  void find_sessions(Batch& batch);
  void consult_router(Batch& batch, Clock::time_point now);
  Session* admit(const Flow& flow, Table& table, Clock::time_point now);
  void update_plan(Session& session, Table& table);
  void apply_plans();
  void pass_request(Session& session, const Datagram& datagram);
  void pass_reply(Session& session, const Datagram& datagram);
  void emit(const Session& session, const Path& path, const Datagram& datagram);
  void end_finished_sessions();
  void end(Session& session);

  Monitor<Table>& router_;
  Sessions sessions_;
  Outlets outlets_;
  Ledger ledger_;

  // About the batch in hand.
  std::array<Session*, Batch::kDatagrams> session_of_{};
  std::vector<Session*> replanned_;
  std::vector<FlowId> maybe_finished_;
  Plan draft_;
};

}  // namespace mesagate
