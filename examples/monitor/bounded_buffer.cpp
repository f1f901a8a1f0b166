// Hoare's bounded buffer. Each signal is the last thing that its procedure does, which is what signal-and-return asks.
#include <deque>

#include "expect.hpp"

class BoundedBuffer {
 public:
  void append(int item) {
    auto in = monitor_.enter();
    State& state = *in;
    if (state.items.size() == kCapacity) in.wait(state.not_full);
    state.items.push_back(item);
    expect(state.invariant(), "the buffer never overflows");
    std::move(in).signal(state.not_empty);
  }

  int remove() {
    auto in = monitor_.enter();
    State& state = *in;
    if (state.items.empty()) in.wait(state.not_empty);
    expect(!state.items.empty(), "a signalled consumer finds an item");
    const int item = state.items.front();
    state.items.pop_front();
    std::move(in).signal(state.not_full);
    return item;
  }

 private:
  static constexpr std::size_t kCapacity = 4;
  struct State {
    [[nodiscard]] bool invariant() const { return items.size() <= kCapacity; }
    std::deque<int> items;
    mesagate::Condition not_full;
    mesagate::Condition not_empty;
  };
  mesagate::Monitor<State, mesagate::SignalAndReturn> monitor_{"bounded buffer"};
};

int main() {
  constexpr int kEach = 2000;
  BoundedBuffer buffer;
  const auto producers = mesagate::fork([&] {
    in_parallel(2, [&](int parity) {
      for (int item = parity; item < 2 * kEach; item += 2) buffer.append(item);
    });
  });
  std::vector<int> next{0, 1};
  for (int count = 0; count < 2 * kEach; ++count) {
    const int item = buffer.remove();
    expect(std::exchange(next.at(item % 2 == 0 ? 0 : 1), item + 2) == item, "each producer's items come in order");
  }
}
