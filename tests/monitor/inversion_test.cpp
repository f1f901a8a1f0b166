// Three priorities on one CPU under SCHED_FIFO. A thread that wakes a more urgent one is pre-empted on the spot, so
// each scene has one order of events, and no timing. That holds as long as no actor sleeps for a reason of its own,
// such as a page fault, which lets a less urgent one run. So each scene is played several times.
#include <gmock/gmock.h>

#include <condition_variable>
#include <deque>
#include <map>

#include "tests/monitor/support.hpp"
#include "tests/support/privilege.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;

constexpr int kLow = 10;
constexpr int kMedium = 20;
constexpr int kHigh = 30;

using Events = std::vector<std::string>;

/// No thread starts or ends while a scene runs, and the main thread sleeps. Otherwise one of them could hold a lock of
/// the allocator or of the address space, and an actor would have to wait for it.
class Scene {
 public:
  /// The actor starts when its cue is notified.
  template <class Part>
  NakedCondition& cast(int level, Part part) {
    Actor& actor = actors_.emplace_back();
    actor.process = fork({.priority = Priority::realtime(level)}, [this, &actor, part] {
      ::sched_setaffinity(0, sizeof cpu_, &cpu_);
      actor.thread = ::gettid();
      actor.cue.wait();
      part();
      if (++finished_ == actors_.size()) over_.notify();
      actor.cue.wait();
    });
    EXPECT_TRUE(eventually([&] { return actor.thread != 0 && is_asleep(actor.thread); }));
    return actor.cue;
  }
  NakedCondition& cast_medium() {
    return cast(kMedium, [this] { note("medium"); });
  }

  void note(const char* event) { events_.at(count_++) = event; }

  /// The opening is the low thread. It has the lowest priority of all.
  template <class Opening>
  Events play(Opening opening) {
    cast(kLow - 1, [opening, main = ::gettid()] {
      EXPECT_TRUE(eventually([&] { return is_asleep(main); }));
      opening();
    }).notify();
    over_.wait();
    for (Actor& actor : actors_) {
      actor.cue.notify();
      actor.process.join();
    }
    return {events_.begin(), events_.begin() + count_};
  }

 private:
  struct Actor {
    NakedCondition cue;
    std::atomic<pid_t> thread{0};
    Process<> process;
  };

  static cpu_set_t this_cpu() {
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(static_cast<unsigned>(::sched_getcpu()), &set);
    return set;
  }

  cpu_set_t cpu_ = this_cpu();
  std::array<const char*, 8> events_{};
  std::atomic<unsigned> count_{0};
  std::atomic<std::size_t> finished_{0};
  NakedCondition over_;
  std::deque<Actor> actors_;
};

/// Plays fresh scenes until one order has come up seven times. A lock that fails to lend priority fails in every play.
template <class Script>
Events usual_order(Script script) {
  for (std::map<Events, int> plays;;) {
    Scene scene;
    Events events = script(scene);
    if (++plays[events] == 7) return events;
  }
}

/// The low thread holds the lock that the high one wants. `hold()` takes it, and returns its guard.
template <class Hold>
Events contend(Scene& scene, Hold hold) {
  auto& medium = scene.cast_medium();
  auto& high = scene.cast(kHigh, [&] {
    const auto held = hold();
    scene.note("high");
  });
  return scene.play([&] {
    const auto held = hold();
    high.notify();
    medium.notify();
    scene.note("low");
  });
}

class Inversion : public testing::Test {
 protected:
  void SetUp() override { MESAGATE_NEEDS(may_run_realtime(), "the privilege to use SCHED_FIFO"); }
};

TEST_F(Inversion, TheControlShowsItWithAPlainMutex) {
  const Events events = usual_order([](Scene& scene) {
    std::mutex mutex;
    return contend(scene, [&] { return std::unique_lock(mutex); });
  });
  EXPECT_THAT(events, ElementsAre("medium", "low", "high"));
}

TEST_F(Inversion, TheHolderInheritsFromAnEntrant) {
  const Events events = usual_order([](Scene& scene) {
    Monitor<int> monitor{"shared"};
    return contend(scene, [&] { return monitor.enter(); });
  });
  EXPECT_THAT(events, ElementsAre("low", "high", "medium"));
}

TEST_F(Inversion, InheritancePassesThroughNestedMonitors) {
  const Events events = usual_order([](Scene& scene) {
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
    return scene.play([&] {
      const auto in = inner.enter();
      between.notify();
      high.notify();
      medium.notify();
      scene.note("low");
    });
  });
  EXPECT_THAT(events, ElementsAre("low", "between", "high", "medium"));
}

TEST_F(Inversion, TheNotifierInheritsFromTheWaiterThatItWakes) {
  const Events events = usual_order([](Scene& scene) {
    Monitor<Condition> monitor{"shared"};
    auto& medium = scene.cast_medium();
    auto& high = scene.cast(kHigh, [&] {
      auto in = monitor.enter();
      in.wait(*in);
      scene.note("high");
    });
    return scene.play([&] {
      high.notify();
      auto in = monitor.enter();
      in.notify(*in);
      medium.notify();
      scene.note("low");
    });
  });
  EXPECT_THAT(events, ElementsAre("low", "high", "medium"));
}

TEST_F(Inversion, TheControlShowsItWithAPlainConditionVariable) {
  const Events events = usual_order([](Scene& scene) {
    std::mutex mutex;
    std::condition_variable condition;
    bool ready = false;
    auto& medium = scene.cast_medium();
    auto& high = scene.cast(kHigh, [&] {
      std::unique_lock lock(mutex);
      condition.wait(lock, [&] { return ready; });
      scene.note("high");
    });
    return scene.play([&] {
      high.notify();
      const std::lock_guard guard(mutex);
      ready = true;
      condition.notify_one();
      medium.notify();
      scene.note("low");
    });
  });
  EXPECT_THAT(events, ElementsAre("medium", "low", "high"));
}

TEST_F(Inversion, ACeilingKeepsMediumOutBeforeAnyoneContends) {
  const Events events = usual_order([](Scene& scene) {
    Monitor<int, SignalAndContinue, Ceiling<kHigh>> monitor{"shared"};
    auto& medium = scene.cast_medium();
    return scene.play([&] {
      {
        const auto in = monitor.enter();
        medium.notify();
        scene.note("low inside");
      }
      scene.note("low outside");
    });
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
  const Events events = usual_order([](Scene& scene) {
    Tokens<TypeParam> tokens;
    auto& medium = scene.cast_medium();
    auto& high = scene.cast(kHigh, [&] {
      medium.notify();
      const auto in = tokens.monitor.enter();
      scene.note("high");
    });
    auto& heir = scene.cast(kLow, [&] { tokens.take(0, {}, [&] { scene.note("low"); }); });
    auto& signaller = scene.cast(kLow + 1, [&] { tokens.give([&] { high.notify(); }); });
    return scene.play([&] {
      heir.notify();
      signaller.notify();
    });
  });
  EXPECT_THAT(events, ElementsAre("low", "high", "medium"));
}

TEST_F(Inversion, TheHeirInheritsFromItsUrgentSignaller) {
  const Events events = usual_order([](Scene& scene) {
    Tokens<SignalAndUrgentWait> tokens;
    auto& medium = scene.cast_medium();
    auto& high = scene.cast(kHigh, [&] {
      medium.notify();
      tokens.give();
      scene.note("high");
    });
    auto& heir = scene.cast(kLow, [&] { tokens.take(0, {}, [&] { scene.note("low"); }); });
    return scene.play([&] {
      heir.notify();
      high.notify();
    });
  });
  EXPECT_THAT(events, ElementsAre("low", "high", "medium"));
}

}  // namespace
}  // namespace mesagate::test
