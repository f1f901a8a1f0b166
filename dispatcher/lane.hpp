// A lane: an inbox, the dispatcher monitor, and the process that takes batches from one through the other.
#pragma once

#include "dispatcher/forwarder.hpp"
#include "packet/inbox.hpp"

namespace mesagate {

class Lane {
 public:
  Lane(ProcessOptions options, Monitor<Table>& router, SessionBudget& budget, Log& log);

  Inbox& inbox() { return inbox_; }

  void attach(DriverId id, Driver& driver) { monitor_.enter()->outlets().attach(id, driver); }
  /// Afterwards the lane no longer calls the driver.
  void detach(DriverId id) { monitor_.enter()->outlets().detach(id); }

  /// Returns once every batch delivered before the call has been forwarded and given back.
  void catch_up();
  /// Applies a new routing table to all sessions, a few at a time, so that packets pass in between.
  void review_sessions();

  Books books() { return monitor_.enter()->books(); }

 private:
  void serve();

  Inbox inbox_;
  Monitor<Forwarder> monitor_;
  Process<> process_;
};

}  // namespace mesagate
