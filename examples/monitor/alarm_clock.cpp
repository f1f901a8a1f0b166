// Hoare's alarm clock. Sleepers wait ranked by their hour, so a tick need only disturb the first, who wakes the next.
#include "expect.hpp"

class AlarmClock {
 public:
  /// Returns the time of waking.
  int sleep_for(int ticks) {
    auto in = monitor_.enter();
    const int alarm = in->now + ticks;
    ++in->arrivals;
    while (in->now < alarm) in.wait(in->rung, {.rank = alarm});
    in.signal(in->rung);
    return in->now;
  }

  void tick() {
    auto in = monitor_.enter();
    ++in->now;
    in.signal(in->rung);
  }

  std::size_t arrivals() { return monitor_.enter()->arrivals; }

 private:
  struct State {
    int now = 0;
    std::size_t arrivals = 0;
    mesagate::Condition rung;
  };
  mesagate::Monitor<State, mesagate::SignalAndUrgentWait> monitor_{"alarm clock"};
};

int main() {
  AlarmClock clock;
  const std::vector hours{7, 2, 9, 2, 1, 7, 7};
  const auto ticker = mesagate::fork([&] {
    yield_until([&] { return clock.arrivals() == hours.size(); });
    for (int hour = 1; hour <= 12; ++hour) clock.tick();
  });
  in_parallel(static_cast<int>(hours.size()), [&](int sleeper) {
    const int hour = hours.at(static_cast<std::size_t>(sleeper));
    expect(clock.sleep_for(hour) == hour, "each sleeper wakes at its very hour");
  });
}
