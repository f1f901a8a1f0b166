// How many DNS queries a network may send a second time. Five new queries earn one retry, so retries add a fifth at
// most to the load on hosts that are slow because they are overloaded. A reserve covers the moment after a failure.
#pragma once

#include <algorithm>

namespace mesagate {

class RetryBudget {
 public:
  static constexpr int kQueriesPerRetry = 5;
  static constexpr int kReserve = 500;

  void earn() { credit_ = std::min(credit_ + 1, kFull); }
  void spend() { credit_ -= kQueriesPerRetry; }
  [[nodiscard]] bool allows_retry() const { return credit_ >= kQueriesPerRetry; }
  /// Any client can draw REFUSED at will, so second opinions leave half of the reserve to queries with no answer at
  /// all.
  [[nodiscard]] bool allows_second_opinion() const { return credit_ >= kFull / 2 + kQueriesPerRetry; }

 private:
  static constexpr int kFull = kReserve * kQueriesPerRetry;
  int credit_ = kFull;
};

}  // namespace mesagate
