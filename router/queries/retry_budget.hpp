// How many DNS queries a network may send a second time. Five new queries earn one retry, so retries add a fifth at
// most to the load on hosts that are slow because they are overloaded. A reserve covers the moment after a failure.
#pragma once

#include <algorithm>
#include <cstdint>

namespace mesagate {

class RetryBudget {
 public:
  static constexpr int kQueriesPerRetry = 5;
  static constexpr int kReserve = 500;

  enum class Use : std::uint8_t {
    retry,
    /// Any client can draw REFUSED at will, so these leave half of the reserve to queries with no answer at all.
    second_opinion,
    /// All hosts that the query went to are down by now, so it is new to those that live. Each new query earns one.
    failover,
  };

  void earn() { credit_ = std::min(credit_ + 1, kFull); }
  bool try_spend(Use use) {
    const int left = credit_ - (use == Use::failover ? 1 : kQueriesPerRetry);
    if (left < (use == Use::second_opinion ? kFull / 2 : 0)) return false;
    credit_ = left;
    return true;
  }

 private:
  static constexpr int kFull = kReserve * kQueriesPerRetry;
  int credit_ = kFull;
};

}  // namespace mesagate
