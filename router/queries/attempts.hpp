// The life of one DNS query, over UDP or TCP: which hosts it has been sent to, when the next is asked, which answer the
// client gets, and what all that says about the hosts. It has no socket and reads no clock.
//
// A query that has had no answer within its host's usual delay is sent to another host too, and the first answer wins.
// REFUSED and SERVFAIL are in doubt, since they may be about the name or about the host. Such an answer is kept while
// another host gives a second opinion. Only a proper answer from there counts against the first host.
#pragma once

#include "router/forwarding_table.hpp"

namespace mesagate::dns {

class Attempts {
 public:
  static constexpr std::size_t kMost = 4;
  static constexpr std::chrono::milliseconds kShortestWait{50};
  static constexpr std::chrono::milliseconds kLongestWait{1000};
  /// After this long an attempt counts as a time-out, though its answer is still welcome.
  static constexpr std::chrono::seconds kTimeout{2};
  /// After this long, stub resolvers have given up or asked again.
  static constexpr std::chrono::seconds kLifetime{5};

  /// What to do with an answer.
  enum class Verdict : std::uint8_t {
    deliver,  // and discard the one that was kept, if there is one
    keep,     // until advance() asks for it
    discard,
  };
  /// What to do when the query is due.
  enum class Action : std::uint8_t {
    wait,
    retry,  // call add()
    deliver_kept,
    end,  // nothing more is awaited. is_answered() tells whether the client has had an answer
  };

  Attempts(bool is_repeatable, Clock::time_point now) : ends_at_(now + kLifetime), most_(is_repeatable ? kMost : 1) {}
  Attempts(const Attempts&) = delete;
  Attempts& operator=(const Attempts&) = delete;
  ~Attempts();

  /// Call inside the router's monitor. If there is a host, that is attempt number count() - 1, and the caller sends it.
  HostChoice add(ForwardingTable& table, const RouteMatcher::Entry& route, const Flow& flow, Clock::time_point now);
  /// Adds an attempt that the previous binary has sent.
  void adopt(std::shared_ptr<HostState> host, Clock::time_point now);
  /// Call once at most for each attempt, and then call advance().
  Verdict note_answer(std::size_t attempt, Rcode rcode, Clock::time_point now);
  /// No answer can come any more, because the attempt's socket has failed. Then call advance(). If no other host
  /// is left, the query may go to this one again.
  void note_loss(std::size_t attempt, Clock::time_point now);
  /// The same, if the host cannot have got any of the query. Even one that is not repeatable then goes on.
  void note_unsent(std::size_t attempt, Clock::time_point now);
  /// The answer that was to be kept is gone, so advance() must not ask for it.
  void lose_kept_answer() { keep_until_ = kNever; }
  /// Call at next_due(), and again after each action until it is `wait` or `end`.
  Action advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;
  /// Call if the query must go before its end. Its open attempts count as time-outs, or a flood would hide a hung host.
  void give_up();

  [[nodiscard]] std::size_t count() const { return count_; }
  [[nodiscard]] HostState& host(std::size_t attempt) const { return *attempts_.at(attempt).host; }
  [[nodiscard]] bool is_answered() const { return is_answered_; }

 private:
  static constexpr Clock::time_point kNever = Clock::time_point::max();
  enum class State : std::uint8_t { open, timed_out, in_doubt, lost, closed };
  struct Attempt {
    std::shared_ptr<HostState> host{};
    Clock::time_point sent_at{};
    State state = State::open;
    Rcode rcode{};
  };

  [[nodiscard]] std::span<Attempt> all() { return std::span(attempts_).first(count_); }
  [[nodiscard]] bool has(State state) const;
  static void leave(Attempt& attempt, State next);
  static void time_out(Attempt& attempt);
  void blame_hosts_in_doubt(Clock::time_point now);
  void clear_hosts_if_they_agree(Clock::time_point now);

  std::array<Attempt, kMost> attempts_;
  std::size_t count_ = 0;
  Clock::time_point retry_at_ = kNever;
  Clock::time_point keep_until_ = kNever;  // it is set while an answer is kept
  Clock::time_point ends_at_;
  std::size_t most_;
  bool is_answered_ = false;
  bool has_proper_answer_ = false;
  bool lacked_budget_ = false;  // for a second opinion
};

}  // namespace mesagate::dns
