// The costs that Lampson and Redell tabulate for Mesa, for this library and for the usual alternatives.
// Each benchmark is named OPERATION/LIBRARY.
#include <absl/synchronization/mutex.h>
#include <benchmark/benchmark.h>
#include <concurrentqueue/concurrentqueue.h>

#include <condition_variable>
#include <deque>
#include <functional>

#include "monitor/monitor.hpp"
#include "monitor/mpsc_queue.hpp"

namespace mesagate {
namespace {

/// Each contender offers hold(body), where the body gets the shared count and something to wait and notify with.
template <class Discipline>
class Ours {
 public:
  template <class Body>
  void hold(Body body) {
    auto in = monitor_.enter();
    body(
        in->count, [&] { in.wait(in->changed); }, [&] { in.signal(in->changed); });
  }
  void wait_in_vain() {
    auto in = monitor_.enter();
    in.wait(in->changed, {.deadline = Clock::time_point{}});
  }

 private:
  struct State {
    std::int64_t count = 0;
    Condition changed;
  };
  Monitor<State, Discipline> monitor_{"benchmark"};
};

template <bool Inherit>
class Standard {
 public:
  Standard() {
    pthread_mutexattr_t attributes;
    ::pthread_mutexattr_init(&attributes);
    ::pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
    if (Inherit) ::pthread_mutex_init(mutex_.native_handle(), &attributes);
  }
  template <class Body>
  void hold(Body body) {
    std::unique_lock lock(mutex_);
    // NOLINTNEXTLINE(*-spuriously-wake-up-functions, cert-con*): the body loops
    const auto wait = [&] { changed_.wait(lock); };
    body(count_, wait, [&] { changed_.notify_one(); });
  }
  void wait_in_vain() {
    std::unique_lock lock(mutex_);
    changed_.wait_until(lock, Clock::time_point{});  // NOLINT(*-spuriously-wake-up-functions, cert-con*)
  }

 private:
  std::mutex mutex_;
  std::int64_t count_ = 0;
  std::condition_variable changed_;
};

class Abseil {
 public:
  template <class Body>
  void hold(Body body) {
    const absl::MutexLock lock(&mutex_);
    body(
        count_, [&] { changed_.Wait(&mutex_); }, [&] { changed_.Signal(); });
  }
  void wait_in_vain() {
    const absl::MutexLock lock(&mutex_);
    changed_.WaitWithDeadline(&mutex_, absl::InfinitePast());
  }

 private:
  absl::Mutex mutex_;
  std::int64_t count_ = 0;
  absl::CondVar changed_;
};

constexpr auto kCount = [](std::int64_t& count, auto /*wait*/, auto /*notify*/) { benchmark::DoNotOptimize(++count); };

[[gnu::noinline]] void procedure(std::int64_t& count) { benchmark::DoNotOptimize(++count); }

void plain_call(benchmark::State& state) {
  for (std::int64_t count = 0; state.KeepRunning();) procedure(count);
}

template <class Contender>
void monitor_call(benchmark::State& state) {
  alignas(64) static Contender shared;
  while (state.KeepRunning()) shared.hold(kCount);
}

template <class Contender>
void notify_nobody(benchmark::State& state) {
  Contender().hold([&](std::int64_t& /*count*/, auto /*wait*/, auto notify) {
    while (state.KeepRunning()) {
      notify();
      benchmark::ClobberMemory();
    }
  });
}

template <class Contender>
void wait_in_vain(benchmark::State& state) {
  for (Contender shared; state.KeepRunning();) shared.wait_in_vain();
}

/// Two threads take turns, on one CPU. An iteration is two switches, or with `notify_only` one notify.
template <class Contender>
void take_turns(benchmark::State& state, bool notify_only) {
  Contender shared;
  std::atomic<bool> done{false};
  const auto partner = fork([&] {
    shared.hold([&](std::int64_t& count, auto wait, auto notify) {
      for (; !done; notify()) {
        while (count % 2 == 0) wait();
        ++count;
      }
    });
  });
  shared.hold([&](std::int64_t& count, auto wait, auto notify) {
    while (state.KeepRunning()) {
      const auto start = Clock::now();
      ++count;
      notify();
      const auto notified = Clock::now();
      while (count % 2 == 1) wait();
      state.SetIterationTime(
          std::chrono::duration<double>(notify_only ? notified - start : (Clock::now() - start) / 2).count());
    }
    done = true;
    ++count;
    notify();
  });
}

template <class Contender>
void on_one_cpu(benchmark::State& state, bool notify_only) {
  // As a batch process, so that a notify is measured without the switch that would follow it.
  fork({.priority = Priority::batch(this_process::priority().level)}, [&] {
    cpu_set_t cpu;
    CPU_ZERO(&cpu);
    CPU_SET(static_cast<unsigned>(::sched_getcpu()), &cpu);
    ::sched_setaffinity(0, sizeof cpu, &cpu);
    take_turns<Contender>(state, notify_only);
  }).join();
}

void fork_process(benchmark::State& state) {
  while (state.KeepRunning()) fork([] {}).join();
}

void fork_thread(benchmark::State& state) {
  while (state.KeepRunning()) std::thread([] {}).join();
}

struct Item : QueueLink {};

struct Moodycamel {
  void push(Item& item) { queue.enqueue(&item); }
  Item* pop() {
    Item* item = nullptr;
    queue.try_dequeue(item);
    return item;
  }
  moodycamel::ConcurrentQueue<Item*> queue;
};

/// The time for each item, from fresh producers to this thread.
template <class Queue>
void pass_items(benchmark::State& state, std::size_t producers) {
  constexpr std::size_t kEach = 100'000;
  std::vector<std::vector<Item>> items(producers, std::vector<Item>(kEach));
  Queue queue;
  while (state.KeepRunningBatch(static_cast<benchmark::IterationCount>(producers * kEach))) {
    std::deque<Process<>> processes;
    for (std::vector<Item>& own : items) {
      processes.push_back(fork([&] {
        for (Item& item : own) queue.push(item);
      }));
    }
    for (std::size_t left = producers * kEach; left > 0;) left -= queue.pop() != nullptr ? 1U : 0U;
  }
}

class Case : public benchmark::Fixture {
 public:
  Case(const std::string& name, std::function<void(benchmark::State&)> body) : body_(std::move(body)) {
    SetName(name.c_str());
  }

 private:
  void BenchmarkCase(benchmark::State& state) override { body_(state); }
  std::function<void(benchmark::State&)> body_;
};

template <class Function, class... Arguments>
benchmark::internal::Benchmark* add(const std::string& name, Function function, Arguments... arguments) {
  auto owned = std::make_unique<Case>(name, [=](benchmark::State& state) { function(state, arguments...); });
  return benchmark::internal::RegisterBenchmarkInternal(owned.release());
}

template <class Contender>
void add_contender(const std::string& library, bool continues = true) {
  add("monitor call/" + library, monitor_call<Contender>);
  add("monitor call, two threads contending/" + library, monitor_call<Contender>)->Threads(2)->UseRealTime();
  add("wait whose deadline has passed/" + library, wait_in_vain<Contender>)->UseRealTime();
  add("notify, nobody waits/" + library, notify_nobody<Contender>);
  if (continues) add("notify, one waits/" + library, on_one_cpu<Contender>, true)->UseManualTime();
  add("process switch/" + library, on_one_cpu<Contender>, false)->UseManualTime();
}

void add_all() {
  add("call/std", plain_call);
  add_contender<Ours<SignalAndContinue>>("Mesa");
  add_contender<Ours<SignalAndUrgentWait>>("Hoare", false);
  add_contender<Standard<false>>("std");
  add_contender<Standard<true>>("glibc PI");
  add_contender<Abseil>("absl");
  add("fork and join/Mesa", fork_process)->UseRealTime();
  add("fork and join/std", fork_thread)->UseRealTime();
  for (const std::size_t producers : {1U, 3U}) {
    const std::string operation = "queue item, " + std::to_string(producers) + " to 1/";
    add(operation + "Mesa", pass_items<MpscQueue<Item>>, producers)->UseRealTime();
    add(operation + "moodycamel", pass_items<Moodycamel>, producers)->UseRealTime();
  }
}

}  // namespace
}  // namespace mesagate

int main(int argc, char** argv) {
  std::thread([] {}).join();  // until a program has had a second thread, glibc's mutex skips its atomic instructions
  benchmark::Initialize(&argc, argv);
  mesagate::add_all();
  benchmark::RunSpecifiedBenchmarks();
}
