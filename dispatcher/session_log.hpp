// The line that `log.sessions` writes for a session that has ended.
#pragma once

#include "dispatcher/lane_parts.hpp"

namespace mesagate {

/// Call it while the session's sockets are still open. It never waits for the log. `reason` must be a literal.
void log_session(Log& log, SessionRecord record, std::string_view reason);

class SessionLog final : public SessionObserver {
 public:
  explicit SessionLog(const LaneParts& lane) : log_(lane.log), sessions_(lane.sessions) {}

  void ended(const Session& session, std::string_view reason) override {
    if (log_.wants_session_lines()) log_session(log_, sessions_.record_of(session), reason);
  }

 private:
  Log& log_;
  SessionManager& sessions_;
};

}  // namespace mesagate
