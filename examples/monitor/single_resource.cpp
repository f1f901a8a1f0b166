// Hoare's single resource. The signal hands the monitor over, so `if` is enough where Mesa would need `while`.
#include "expect.hpp"

class Resource {
 public:
  void acquire() {
    auto in = monitor_.enter();
    if (in->busy) in.wait(in->freed);
    expect(!in->busy, "a signalled waiter finds the resource free");
    in->busy = true;
  }

  void release() {
    auto in = monitor_.enter();
    in->busy = false;
    in.signal(in->freed);
  }

 private:
  struct State {
    bool busy = false;
    mesagate::Condition freed;
  };
  mesagate::Monitor<State, mesagate::SignalAndUrgentWait> monitor_{"resource"};
};

int main() {
  Resource resource;
  int uses = 0;
  in_parallel(4, [&](int /*user*/) {
    for (int turn = 0; turn < 500; ++turn) {
      resource.acquire();
      const int before = uses;
      std::this_thread::yield();
      uses = before + 1;
      resource.release();
    }
  });
  expect(uses == 2000, "no two users held the resource together");
}
