// Gives each DNS query an id that is free on its flow, and matches answers to queries by flow, id and question.
// It has no sockets and no clock.
#pragma once

#include <list>
#include <random>

#include "generator/load.hpp"
#include "generator/report.hpp"

namespace mesagate::generator {

class QueryTracker {
 public:
  /// It counts into `stats` and `dns`.
  QueryTracker(const Load& load, DeliveryStats& stats, DnsStats& dns) : load_(load), stats_(stats), dns_(dns) {}

  /// Flows are numbered from 0. This one can have `ids` queries open, or 65,536 if that is less.
  void add_flow(std::size_t ids);

  /// Writes the id into the query. If all the flow's ids are in use, one of its queries is given up.
  /// Latency counts from `due`, and the time-out from `now`.
  void expect(std::uint32_t flow, std::span<std::uint8_t> query, Clock::time_point due, Clock::time_point now);
  void count(std::uint32_t flow, Bytes reply, Clock::time_point now);
  /// Gives up the oldest query if it has timed out, and returns its flow.
  std::optional<std::uint32_t> give_up_overdue(Clock::time_point now);

  [[nodiscard]] std::size_t pending(std::uint32_t flow) const { return flows_[flow].pending; }
  [[nodiscard]] Clock::time_point next_deadline() const {
    return open_.empty() ? Clock::time_point::max() : open_.front().deadline;
  }

 private:
  struct OpenQuery {
    std::uint32_t flow = 0;
    std::size_t slot = 0;
    Clock::time_point due{};
    Clock::time_point deadline{};
    Blob question{};
    std::uint8_t opcode = 0;
  };
  enum class State : std::uint8_t { open, answered, given_up };
  /// What became of the latest query with one id.
  struct Slot {
    State state = State::answered;
    std::list<OpenQuery>::iterator query{};  // while it is open
  };
  struct Flow {
    std::uint16_t first_id = 0;  // that of slot 0
    std::size_t ids = 0;
    std::vector<Slot> slots{};  // grows up to `ids`
    std::size_t next = 0;
    std::size_t pending = 0;
  };

  std::size_t take_slot(Flow& flow);
  void count_answer(Slot& slot, Bytes reply, Clock::time_point now);
  void close(Slot& slot, State state);

  const Load& load_;
  DeliveryStats& stats_;
  DnsStats& dns_;
  std::vector<Flow> flows_;
  std::list<OpenQuery> open_;                        // the oldest first
  std::list<OpenQuery> spare_;                       // closed ones, kept so that a query costs no allocation
  std::minstd_rand random_{std::random_device()()};  // so that stragglers of an earlier run have other ids
};

}  // namespace mesagate::generator
