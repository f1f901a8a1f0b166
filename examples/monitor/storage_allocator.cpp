// Mesa's storage allocator. Waiters want different amounts, so a notify might reach one that still cannot go on: it
// takes a broadcast. The second version lets the monitor work out whom to wake.
#include "expect.hpp"

struct Storage {
  [[nodiscard]] bool invariant() const { return available >= 0; }
  int available = 0;
  int requests = 0;
  mesagate::Condition freed;
};

struct MesaAllocator {
  void allocate(int size) {
    auto in = monitor.enter();
    ++in->requests;
    while (in->available < size) in.wait(in->freed);
    in->available -= size;
  }

  void free(int size) {
    auto in = monitor.enter();
    in->available += size;
    in.broadcast(in->freed);
  }

  mesagate::Monitor<Storage> monitor{"storage"};
};

struct AutomaticAllocator {
  void allocate(int size) {
    auto in = monitor.enter();
    ++in->requests;
    in.await([&] { return in->available >= size; });
    in->available -= size;
  }

  void free(int size) { monitor.enter()->available += size; }

  mesagate::Monitor<Storage, mesagate::AutomaticSignal> monitor{"storage"};
};

template <class Allocator>
void try_out() {
  Allocator allocator;
  auto large = mesagate::fork([&] { allocator.allocate(100); });
  yield_until([&] { return allocator.monitor.enter()->requests == 1; });
  auto small = mesagate::fork([&] { allocator.allocate(10); });
  yield_until([&] { return allocator.monitor.enter()->requests == 2; });

  allocator.free(30);
  small.join();
  expect(allocator.monitor.enter()->available == 20, "the small request passes the large one");
  allocator.free(85);
  large.join();
  expect(allocator.monitor.enter()->available == 5, "the large one is served once there is room");
}

int main() {
  try_out<MesaAllocator>();
  try_out<AutomaticAllocator>();
}
