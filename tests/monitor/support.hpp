// One way to wait and to signal in every discipline, so that a test can be written once for all five.
#pragma once

#include <gtest/gtest.h>

#include <fstream>

#include "monitor/monitor.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {

using Disciplines =
    testing::Types<SignalAndContinue, SignalAndUrgentWait, SignalAndWait, SignalAndReturn, AutomaticSignal>;
using HandOverDisciplines = testing::Types<SignalAndUrgentWait, SignalAndWait, SignalAndReturn, AutomaticSignal>;

inline bool is_asleep(pid_t thread) {
  std::string status;
  std::getline(std::ifstream("/proc/self/task/" + std::to_string(thread) + "/stat"), status);
  return status.find(") S ") != std::string::npos;
}

/// A counting semaphore whose waiters never look twice, except under Mesa's rules.
template <class Discipline, class Protocol = Inheritance>
class Tokens {
 public:
  static constexpr bool kAutomatic = std::same_as<Discipline, AutomaticSignal>;

  struct State {
    [[nodiscard]] bool invariant() const { return tokens >= 0; }
    int tokens = 0;
    int waits = 0;
    std::vector<int> takers;
    Condition given;
  };

  /// `inside` runs once the token is taken.
  template <class Inside = void (*)()>
  Wake take(
      int taker, const WaitOptions& options = {}, Inside inside = [] {}) {
    auto in = monitor.enter();
    Wake wake = Wake::signalled;
    do {
      if (in->tokens > 0) break;
      ++in->waits;
      if constexpr (kAutomatic) {
        wake = in.await([&] { return in->tokens > 0; }, options);
      } else {
        wake = in.wait(in->given, options);
      }
    } while (std::same_as<Discipline, SignalAndContinue> && wake == Wake::signalled);
    if (wake != Wake::signalled) return wake;
    EXPECT_GE(--in->tokens, 0);
    in->takers.push_back(taker);
    inside();
    return wake;
  }

  /// `inside` runs just before the signal.
  template <class Inside = void (*)()>
  void give(Inside inside = [] {}) {
    auto in = monitor.enter();
    ++in->tokens;
    inside();
    if constexpr (std::same_as<Discipline, SignalAndReturn>) {
      std::move(in).signal(in->given);  // NOLINT(bugprone-use-after-move): the argument is read before it leaves
    } else if constexpr (!kAutomatic) {
      in.signal(in->given);
    }
  }

  /// Returns once the new process waits.
  Process<Wake> fork_taker(int taker, const WaitOptions& options = {}, const ProcessOptions& process = {}) {
    const int before = monitor.enter()->waits;
    auto child = fork(process, [this, taker, options] { return take(taker, options); });
    EXPECT_TRUE(eventually([&] { return monitor.enter()->waits > before; }));
    return child;
  }

  /// Gives tokens one at a time, and returns who took them.
  std::vector<int> serve(std::size_t count) {
    for (std::size_t served = 1; served <= count; ++served) {
      give();
      EXPECT_TRUE(eventually([&] { return monitor.enter()->takers.size() == served; }));
    }
    return monitor.enter()->takers;
  }

  Monitor<State, Discipline, Protocol> monitor{"tokens"};
};

}  // namespace mesagate::test
