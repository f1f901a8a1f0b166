// Which session a lane gives up when sessions, ports or descriptors run short: the one least likely to be missed.
//
// How many datagrams a session has sent says little, because a DNS client or a flood sends several at once. How long it
// has kept sending says more. So a session is protected while it has been silent for less than four times as long as
// it was busy. A lookup is over in a millisecond and is hardly protected at all; a game that is being played always is.
//
// As in the 2Q cache algorithm there are two queues, so that a flood displaces its own kind. A session that begins
// while over half of a resource is in use is on probation, until it has been busy for a second.
#pragma once

#include <map>

#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate {

class Session;

/// What a session's traffic has shown so far.
struct Activity {
  friend bool operator==(const Activity&, const Activity&) = default;

  void note_requests(std::uint64_t count, Clock::time_point now);
  void note_replies(std::uint64_t count, Clock::time_point now);
  [[nodiscard]] Clock::time_point protected_until() const;

  Clock::time_point last{};  // of any datagram, in either direction
  Clock::time_point began{};
  std::uint16_t busy_ms = 0;     // from its beginning to its last datagram that was not the answer to another
  std::uint16_t unanswered = 0;  // requests
  std::uint8_t requests = 0;     // counted up to two
};

class EvictionQueues {
 public:
  using Queue = std::multimap<Clock::time_point, Session*>;
  struct Position {
    Queue::iterator entry{};
    bool on_probation = false;
  };

  /// A session stands in the queues of its lane, and may also stand in those of its source.
  enum class Of : std::uint8_t { lane, source };

  explicit EvictionQueues(Of owner) : owner_(owner) {}

  void add(Session& session, bool on_probation);
  void remove(Session& session) { queue_of(session).erase(position_of(session).entry); }
  [[nodiscard]] std::size_t size() const { return probation_.size() + established_.size(); }

  /// Null if all are protected, or in use `now`.
  Session* choose(bool in_flood, Clock::time_point now);
  /// For when that has found none. It takes a new session before an established one. Null if all are in use `now`.
  [[nodiscard]] Session* choose_protected(Clock::time_point now) const;

 private:
  [[nodiscard]] Position& position_of(Session& session) const;
  Queue& queue_of(Session& session) { return position_of(session).on_probation ? probation_ : established_; }
  Session* first_unprotected(Queue& queue, bool in_flood, Clock::time_point now);
  void requeue(Session& session, Clock::time_point key);

  Of owner_;
  // By the end of protection. Traffic does not touch the queues: an entry is put right when it comes to the front.
  Queue probation_;
  Queue established_;
};

/// The new flows that have found no room in a lane.
class Refusals {
 public:
  void note(Clock::time_point now);
  [[nodiscard]] bool show_flood(Clock::time_point now) const;

 private:
  std::uint64_t count_ = 0;  // with less than a second between them
  Clock::time_point last_{};
};

}  // namespace mesagate
