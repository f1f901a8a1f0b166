// Three priorities on one CPU under SCHED_FIFO. A thread that wakes a more urgent one is pre-empted on the spot, so
// each scene has one possible order of events, and no timing.
#include <gmock/gmock.h>

#include <condition_variable>
#include <deque>

#include "tests/monitor/support.hpp"
#include "tests/support/privilege.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;

constexpr int kLow = 10;
constexpr int kMedium = 20;
constexpr int kHigh = 30;

class Scene {
 public:
  /// The actor starts when its cue is notified.
  template <class Part>
  NakedCondition& cast(int level, Part part) {
    NakedCondition& cue = cues_.emplace_back();
    actors_.push_back(fork({.priority = Priority::realtime(level)}, [this, &cue, part] {
      ::sched_setaffinity(0, sizeof cpu_, &cpu_);
      ++on_stage_;
      cue.wait();
      part();
    }));
    return cue;
  }
  NakedCondition& cast_medium() {
    return cast(kMedium, [this] { note("medium"); });
  }

  void note(const char* event) { events_.at(count_++) = event; }

  /// The opening is the low thread. It has the lowest priority of all, so it runs once the others stand at their cues.
  template <class Opening>
  std::vector<std::string> play(Opening opening) {
    EXPECT_TRUE(eventually([&] { return on_stage_ == actors_.size(); }));
    cast(kLow - 1, opening).notify();
    for (auto& actor : actors_) actor.join();
    return {events_.begin(), events_.begin() + count_};
  }

 private:
  static cpu_set_t this_cpu() {
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(static_cast<unsigned>(::sched_getcpu()), &set);
    return set;
  }

  cpu_set_t cpu_ = this_cpu();
  std::array<const char*, 8> events_{};
  std::atomic<unsigned> count_{0};
  std::atomic<std::size_t> on_stage_{0};
  std::deque<NakedCondition> cues_;
  std::vector<Process<>> actors_;
};

class Inversion : public testing::Test {
 protected:
  void SetUp() override { MESAGATE_NEEDS(may_run_realtime(), "the privilege to use SCHED_FIFO"); }

  /// `hold(body)` runs the body under the lock being tried.
  template <class Hold>
  std::vector<std::string> contend(Hold hold) {
    auto& medium = scene.cast_medium();
    auto& high = scene.cast(kHigh, [&] { hold([&] { scene.note("high"); }); });
    return scene.play([&] {
      hold([&] {
        high.notify();
        medium.notify();
        scene.note("low");
      });
    });
  }

  Scene scene;
};

TEST_F(Inversion, TheControlShowsItWithAPlainMutex) {
  std::mutex mutex;
  const auto hold = [&](auto body) {
    const std::lock_guard guard(mutex);
    body();
  };
  EXPECT_THAT(contend(hold), ElementsAre("medium", "low", "high"));
}

TEST_F(Inversion, TheHolderInheritsFromAnEntrant) {
  Monitor<int> monitor{"shared"};
  const auto hold = [&](auto body) {
    const auto in = monitor.enter();
    body();
  };
  EXPECT_THAT(contend(hold), ElementsAre("low", "high", "medium"));
}

TEST_F(Inversion, InheritancePassesThroughNestedMonitors) {
  Monitor<int> outer{"outer"};
  Monitor<int, SignalAndUrgentWait> inner{"inner"};
  auto& medium = scene.cast_medium();
  auto& high = scene.cast(kHigh, [&] {
    const auto in = outer.enter();
    scene.note("high");
  });
  auto& between = scene.cast(kLow, [&] {
    const auto in = outer.enter();
    const auto deeper = inner.enter();
    scene.note("between");
  });
  const auto events = scene.play([&] {
    const auto in = inner.enter();
    between.notify();
    high.notify();
    medium.notify();
    scene.note("low");
  });
  EXPECT_THAT(events, ElementsAre("low", "between", "high", "medium"));
}

TEST_F(Inversion, TheNotifierInheritsFromTheWaiterThatItWakes) {
  Monitor<Condition> monitor{"shared"};
  auto& medium = scene.cast_medium();
  auto& high = scene.cast(kHigh, [&] {
    auto in = monitor.enter();
    in.wait(*in);
    scene.note("high");
  });
  const auto events = scene.play([&] {
    high.notify();
    auto in = monitor.enter();
    in.notify(*in);
    medium.notify();
    scene.note("low");
  });
  EXPECT_THAT(events, ElementsAre("low", "high", "medium"));
}

TEST_F(Inversion, TheControlShowsItWithAPlainConditionVariable) {
  std::mutex mutex;
  std::condition_variable condition;
  bool ready = false;
  auto& medium = scene.cast_medium();
  auto& high = scene.cast(kHigh, [&] {
    std::unique_lock lock(mutex);
    condition.wait(lock, [&] { return ready; });
    scene.note("high");
  });
  const auto events = scene.play([&] {
    high.notify();
    const std::lock_guard guard(mutex);
    ready = true;
    condition.notify_one();
    medium.notify();
    scene.note("low");
  });
  EXPECT_THAT(events, ElementsAre("medium", "low", "high"));
}

TEST_F(Inversion, ACeilingKeepsMediumOutBeforeAnyoneContends) {
  Monitor<int, SignalAndContinue, Ceiling<kHigh>> monitor{"shared"};
  auto& medium = scene.cast_medium();
  const auto events = scene.play([&] {
    {
      const auto in = monitor.enter();
      medium.notify();
      scene.note("low inside");
    }
    scene.note("low outside");
  });
  EXPECT_THAT(events, ElementsAre("low inside", "medium", "low outside"));
}

TEST_F(Inversion, CeilingsNestAndGiveTheThreadsOwnPriorityBack) {
  Monitor<int, SignalAndContinue, Ceiling<kMedium>> lower{"lower"};
  Monitor<int, SignalAndWait, Ceiling<kHigh>> higher{"higher"};
  fork({.priority = Priority::batch(3)}, [&] {
    {
      const auto in = lower.enter();
      {
        const auto deeper = higher.enter();
        EXPECT_FALSE(this_process::ref().set_priority(Priority::normal(4)));
        EXPECT_EQ(detail::priority_of(0), Priority::realtime(kHigh));
      }
      EXPECT_EQ(detail::priority_of(0), Priority::realtime(kMedium));
    }
    EXPECT_EQ(detail::priority_of(0), Priority::normal(4));
  }).join();
}

TEST_F(Inversion, NobodyIsLeftAtACeiling) {
  Monitor<int, SignalAndContinue, Ceiling<kLow>> monitor{"shared"};
  const Priority own = this_process::priority();
  {
    const auto in = monitor.enter();
    EXPECT_EQ(fork([] { return detail::priority_of(0); }).join(), own);
    static_cast<void>(this_process::ref().set_priority(Priority::realtime(0)));  // the kernel will refuse it later
  }
  EXPECT_EQ(detail::priority_of(0), own);
}

template <class Discipline>
class InversionAtHandOver : public Inversion {};
TYPED_TEST_SUITE(InversionAtHandOver, HandOverDisciplines, );

// The low heir has been named but has not run yet when high arrives. The signaller, below medium, cannot help.
TYPED_TEST(InversionAtHandOver, TheHeirInheritsFromANewcomer) {
  Scene& stage = this->scene;
  Tokens<TypeParam> tokens;
  auto& medium = stage.cast_medium();
  auto& high = stage.cast(kHigh, [&] {
    medium.notify();
    const auto in = tokens.monitor.enter();
    stage.note("high");
  });
  auto& heir = stage.cast(kLow, [&] { tokens.take(0, {}, [&] { stage.note("low"); }); });
  auto& signaller = stage.cast(kLow + 1, [&] { tokens.give([&] { high.notify(); }); });
  const auto events = stage.play([&] {
    heir.notify();
    signaller.notify();
  });
  EXPECT_THAT(events, ElementsAre("low", "high", "medium"));
}

TEST_F(Inversion, TheHeirInheritsFromItsUrgentSignaller) {
  Tokens<SignalAndUrgentWait> tokens;
  auto& medium = scene.cast_medium();
  auto& high = scene.cast(kHigh, [&] {
    medium.notify();
    tokens.give();
    scene.note("high");
  });
  auto& heir = scene.cast(kLow, [&] { tokens.take(0, {}, [&] { scene.note("low"); }); });
  const auto events = scene.play([&] {
    heir.notify();
    high.notify();
  });
  EXPECT_THAT(events, ElementsAre("low", "high", "medium"));
}

}  // namespace
}  // namespace mesagate::test
