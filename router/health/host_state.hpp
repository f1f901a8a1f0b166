// What lanes and housekeeping both know about one host. It lasts across reloads, as long as the host is listed.
#pragma once

#include <memory>

#include "monitor/monitor.hpp"
#include "packet/traffic_counters.hpp"
#include "router/health/refusal_judge.hpp"
#include "router/queries/dns_counters.hpp"

namespace mesagate {

/// All hosts share one. It calls housekeeping to look at them, and counts the changes in what they may be sent.
struct HealthWakeup {
  NakedCondition& work;
  std::atomic<bool> raised{false};
  /// It is raised after the change, so whatever is worked out after reading it is at least that new.
  std::atomic<std::uint64_t> changes{0};
};

/// A sign, from users' traffic, that a host may be dead.
enum class Fault : std::uint8_t {
  refused,       // ICMP says that the port is closed or filtered
  unreachable,   // ICMP says that the machine cannot be reached
  no_route,      // our own kernel would not send
  silent,        // it has left a request unanswered, and has answered no other since
  wrong_answer,  // it has answered REFUSED or SERVFAIL to a query that another host could answer
};
inline constexpr std::size_t kFaults = static_cast<std::size_t>(Fault::wrong_answer) + 1;

class HostState {
 public:
  enum class Availability : std::uint8_t {
    up,
    down,
    trial_open,   // it was down, and may have one new flow to prove itself with
    trial_taken,  // it has that flow
  };

  explicit HostState(HealthWakeup& wakeup) : wakeup_(wakeup) {}

  void report(Fault fault, std::uint64_t count = 1) {
    faults_[static_cast<std::size_t>(fault)].fetch_add(count, std::memory_order_relaxed);
    if (last_fault_.exchange(fault, std::memory_order_relaxed) != fault && !is_up()) ++wakeup_.changes;
    if (is_alive()) call_housekeeping();
  }
  [[nodiscard]] std::uint64_t faults(Fault fault) const {
    return faults_[static_cast<std::size_t>(fault)].load(std::memory_order_relaxed);
  }
  [[nodiscard]] Fault last_fault() const { return last_fault_.load(std::memory_order_relaxed); }

  void set_availability(Availability value) {
    if (availability_.exchange(value) != value) ++wakeup_.changes;
  }
  [[nodiscard]] Availability availability() const { return availability_.load(); }
  [[nodiscard]] bool is_up() const { return availability() == Availability::up; }
  [[nodiscard]] bool is_alive() const { return availability() != Availability::down; }
  [[nodiscard]] bool takes_new_flows() const { return is_alive() && availability() != Availability::trial_taken; }

  /// While this stays the same, no host has changed its availability, or its last fault while it was not up.
  [[nodiscard]] std::uint64_t changes_of_all_hosts() const { return wakeup_.changes.load(); }

  void add_session() { add_user(sessions); }
  void remove_session() { sessions.fetch_sub(1, std::memory_order_relaxed); }
  void add_rotation() { add_user(rotations); }
  void remove_rotation() { rotations.fetch_sub(1, std::memory_order_relaxed); }
  void open_query() { add_user(open_queries); }
  void close_query() { open_queries.fetch_sub(1, std::memory_order_relaxed); }
  [[nodiscard]] bool has_sessions() const {
    return sessions.load() != 0 || rotations.load() != 0 || open_queries.load() != 0;
  }

  /// For the answer to a DNS query, once it is known to show that the host works.
  void note_good_reply(Clock::time_point now) {
    good_answers_.fetch_add(1, std::memory_order_relaxed);
    last_good_answer_.store(now, std::memory_order_relaxed);
  }
  /// For an answer other than REFUSED or SERVFAIL.
  void note_proper_answer(Clock::time_point now) {
    note_good_reply(now);
    last_proper_answer_.store(now, std::memory_order_relaxed);
    if (!is_alive() && !answers_while_down.exchange(true)) call_housekeeping();
  }
  [[nodiscard]] bool has_answered_properly_since(Clock::time_point time) const {
    return last_proper_answer_.load(std::memory_order_relaxed) > time;
  }
  /// A query that was sent at this time has had no answer within the usual delay.
  void note_overdue(Clock::time_point sent_at) {
    if (sent_at > last_overdue_.load(std::memory_order_relaxed))
      last_overdue_.store(sent_at, std::memory_order_relaxed);
  }
  /// Whether it has answered nothing since such a query.
  [[nodiscard]] bool is_overdue() const {
    return last_overdue_.load(std::memory_order_relaxed) > last_good_answer_.load(std::memory_order_relaxed);
  }
  /// Whether queries pile up at the host meanwhile. The few that it still gets show if it is down.
  [[nodiscard]] bool is_stalled() const {
    constexpr std::uint32_t kFewQueries = 8;
    return open_queries.load(std::memory_order_relaxed) >= kFewQueries && is_overdue();
  }
  /// This knows only of what note_good_reply() was told.
  [[nodiscard]] bool has_replied_since(Clock::time_point time) const {
    return last_good_answer_.load(std::memory_order_relaxed) > time;
  }
  /// Grows with each reply that shows the host to work.
  [[nodiscard]] std::uint64_t good_replies() const {
    return traffic.in.read().packets + good_answers_.load(std::memory_order_relaxed);
  }
  /// Nothing if the host has had no DNS query.
  [[nodiscard]] std::optional<DnsStats> dns_stats() const {
    const DnsStats stats = dns.read();
    return stats != DnsStats{} || open_queries.load() != 0 ? std::optional(stats) : std::nullopt;
  }
  [[nodiscard]] TrafficStats all_traffic() const { return traffic.read() + TrafficStats{{}, dns_answers.read()}; }

  // Sequentially consistent: either housekeeping sees the new session, or the session sees that it is awaited.
  std::atomic<std::uint32_t> sessions{0};   // that lead to this host alone
  std::atomic<std::uint32_t> rotations{0};  // that have sessions, and give this host turns
  std::atomic<std::uint32_t> open_queries{0};
  std::atomic<bool> awaits_session{false};
  std::atomic<bool> answers_while_down{false};  // until housekeeping has seen it
  TrafficCounters traffic;
  RefusalJudge refusals;
  VolumeCounter dns_answers;  // over UDP. They are not in `traffic`, since not all are good replies
  std::atomic<Clock::time_point> last_udp_answer{Clock::time_point::min()};
  DnsCounters dns;

 private:
  void add_user(std::atomic<std::uint32_t>& count) {
    count.fetch_add(1);
    auto open = Availability::trial_open;
    const bool begins_trial =
        availability() == open && availability_.compare_exchange_strong(open, Availability::trial_taken);
    if (begins_trial) ++wakeup_.changes;
    const bool awaited = awaits_session.load() && awaits_session.exchange(false);
    if (begins_trial || awaited) call_housekeeping();
  }
  void call_housekeeping() {
    wakeup_.raised.store(true, std::memory_order_release);
    wakeup_.work.notify();
  }

  HealthWakeup& wakeup_;
  std::atomic<Availability> availability_{Availability::up};
  std::array<std::atomic<std::uint64_t>, kFaults> faults_{};
  std::atomic<Fault> last_fault_{Fault::unreachable};
  std::atomic<std::uint64_t> good_answers_{0};
  std::atomic<Clock::time_point> last_good_answer_{Clock::time_point::min()};
  std::atomic<Clock::time_point> last_proper_answer_{Clock::time_point::min()};
  std::atomic<Clock::time_point> last_overdue_{Clock::time_point::min()};
};

/// Counts one session towards a host, or a rotation of hosts, for as long as it lives.
template <class Counted>
class Lease {
 public:
  Lease() = default;
  explicit Lease(std::shared_ptr<Counted> counted) : counted_(std::move(counted)) { counted_->add_session(); }
  Lease(Lease&&) noexcept = default;
  Lease& operator=(Lease&& other) noexcept {
    Lease previous(std::move(other));
    counted_.swap(previous.counted_);
    return *this;
  }
  ~Lease() {
    if (counted_) counted_->remove_session();
  }

  [[nodiscard]] Counted* get() const { return counted_.get(); }

 private:
  std::shared_ptr<Counted> counted_;
};

}  // namespace mesagate
