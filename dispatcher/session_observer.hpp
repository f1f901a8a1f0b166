// The way to follow the lives of one lane's sessions. Features puts the list of observers together, and a plain config
// leaves it empty. All calls are made inside the lane's monitor, and outside the router's.
#pragma once

#include "dispatcher/session.hpp"

namespace mesagate {

class SessionObserver {
 public:
  virtual ~SessionObserver() = default;

  /// The session has got its first plan, or something has changed in how it is served.
  virtual void planned(Session& /*session*/, Clock::time_point /*now*/) {}
  /// These datagrams have been sent.
  virtual void forwarded(Session& /*session*/, Direction /*direction*/, std::span<const Datagram> /*datagrams*/,
                         Clock::time_point /*now*/) {}
  /// The lane is about to act on the session's counts. Adds any traffic that the lane has not seen, and returns whether
  /// there was some.
  virtual bool refresh(Session& /*session*/, Clock::time_point /*now*/) { return false; }
  /// The session is about to end, or to move to another lane.
  virtual void leaving(Session& /*session*/, Clock::time_point /*now*/) {}
  /// This follows leaving(), while the sockets are still open. The reason is a literal.
  virtual void ended(const Session& /*session*/, std::string_view /*reason*/) {}

  /// Adds its part to the session's record, for the list of sessions and for an upgrade.
  virtual void describe(const Session& /*session*/, SessionRecord& /*record*/) const {}
  /// The session has been made from its record, after an upgrade.
  virtual void restored(Session& /*session*/, const SessionRecord& /*record*/) {}

  /// When advance() is to be called next.
  [[nodiscard]] virtual Clock::time_point next_due() const { return Clock::time_point::max(); }
  virtual void advance(Clock::time_point /*now*/) {}
};

}  // namespace mesagate
