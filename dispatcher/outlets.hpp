// The drivers as one lane sees them. Datagrams are gathered for each driver, so that a batch enters each driver's
// monitor once.
#pragma once

#include <unordered_map>

#include "dispatcher/sessions.hpp"

namespace mesagate {

class Outlets {
 public:
  void attach(DriverId id, Driver& driver) { outlets_[id].driver = &driver; }
  void detach(DriverId id) { outlets_.erase(id); }

  /// False if there is no such driver. What `datagram` points to must stay as it is until flush().
  bool push(DriverId driver, const Outgoing& datagram);
  void flush();

  /// Gives the session one leg for each target of its plan. A leg whose target is gone is turned to a new target
  /// rather than closed, which keeps the flow's upstream port.
  void connect(Session& session);
  void disconnect(Session& session);

 private:
  struct Outlet {
    Driver* driver = nullptr;
    std::vector<Outgoing> pending;
  };

  Driver* find(DriverId id);
  Leg build_leg(const Session& session, const Target& target, Driver* driver);
  void close_spare_legs(Driver* driver);

  std::unordered_map<DriverId, Outlet> outlets_;
  std::vector<Outlet*> busy_;
  std::vector<Leg> spare_;  // scratch space
};

}  // namespace mesagate
