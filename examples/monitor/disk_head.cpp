// Hoare's disk-head scheduler. The head sweeps like a lift: on to the nearest request ahead, and back when there is
// none.
#include "expect.hpp"

class DiskHead {
 public:
  void request(int cylinder) {
    auto in = monitor_.enter();
    ++in->requests;
    if (in->busy && (cylinder > in->position || (cylinder == in->position && in->rising))) {
      in.wait(in->on_the_way_up, {.rank = cylinder});
    } else if (in->busy) {
      in.wait(in->on_the_way_down, {.rank = kTopCylinder - cylinder});
    }
    in->busy = true;
    in->position = cylinder;
  }

  void release() {
    auto in = monitor_.enter();
    in->busy = false;
    if (!in.has_waiters(in->ahead())) in->rising = !in->rising;
    in.signal(in->ahead());
  }

  int requests() { return monitor_.enter()->requests; }

 private:
  static constexpr int kTopCylinder = 199;
  struct State {
    mesagate::Condition& ahead() { return rising ? on_the_way_up : on_the_way_down; }
    int position = 0;
    int requests = 0;
    bool rising = true;
    bool busy = false;
    mesagate::Condition on_the_way_up;
    mesagate::Condition on_the_way_down;
  };
  mesagate::Monitor<State, mesagate::SignalAndUrgentWait> monitor_{"disk head"};
};

int main() {
  DiskHead head;
  head.request(100);
  const std::vector wanted{20, 180, 90, 110, 55, 150};
  const auto first_user = mesagate::fork([&] {
    yield_until([&] { return head.requests() == 7; });
    head.release();
  });
  std::vector<int> visited;
  in_parallel(6, [&](int user) {
    const int cylinder = wanted.at(static_cast<std::size_t>(user));
    head.request(cylinder);
    visited.push_back(cylinder);
    head.release();
  });
  expect(visited == std::vector{110, 150, 180, 90, 55, 20}, "the head sweeps up, and then down");
}
