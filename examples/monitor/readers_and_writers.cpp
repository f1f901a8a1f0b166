// Hoare's readers and writers. A waiting writer holds back new readers, and a finished writer lets in all who waited,
// so neither side starves.
#include <algorithm>
#include <string>

#include "expect.hpp"

class ReadersAndWriters {
 public:
  void start_reading() {
    auto in = monitor_.enter();
    if (in->writing || in.has_waiters(in->may_write)) in.wait(in->may_read);
    ++in->readers;
    in->history += 'r';
    in.signal(in->may_read);
  }

  void stop_reading() {
    auto in = monitor_.enter();
    if (--in->readers == 0) in.signal(in->may_write);
  }

  void start_writing() {
    auto in = monitor_.enter();
    if (in->writing || in->readers > 0) in.wait(in->may_write);
    expect(!in->writing && in->readers == 0, "a writer is alone");
    in->writing = true;
    in->history += 'w';
  }

  void stop_writing() {
    auto in = monitor_.enter();
    in->writing = false;
    in.signal(in.has_waiters(in->may_read) ? in->may_read : in->may_write);
  }

  bool has_waiting(char kind) {
    auto in = monitor_.enter();
    return in.has_waiters(kind == 'w' ? in->may_write : in->may_read);
  }
  std::string history() { return monitor_.enter()->history; }

 private:
  struct State {
    [[nodiscard]] bool invariant() const { return !writing || readers == 0; }
    int readers = 0;
    bool writing = false;
    std::string history;
    mesagate::Condition may_read;
    mesagate::Condition may_write;
  };
  mesagate::Monitor<State, mesagate::SignalAndUrgentWait> monitor_{"readers and writers"};
};

int main() {
  ReadersAndWriters lock;
  lock.start_reading();
  lock.start_reading();
  auto writer = mesagate::fork([&] {
    for (int turn = 0; turn < 2; ++turn) {
      lock.start_writing();
      lock.stop_writing();
    }
  });
  yield_until([&] { return lock.has_waiting('w'); });
  auto late_reader = mesagate::fork([&] {
    lock.start_reading();
    lock.stop_reading();
  });
  yield_until([&] { return lock.has_waiting('r'); });
  lock.stop_reading();
  lock.stop_reading();
  writer.join();
  late_reader.join();
  expect(lock.history() == "rrwrw", "readers share, and then the two sides take turns");
}
