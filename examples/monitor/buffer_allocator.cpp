// Hoare's fair buffer allocator. In a shortage the stream that holds the fewest buffers is served first, so a stream
// with a slow consumer cannot end up with them all.
#include <map>

#include "expect.hpp"

class BufferAllocator {
 public:
  explicit BufferAllocator(std::vector<int> buffers) { monitor_.enter()->free = std::move(buffers); }

  int acquire(char stream) {
    auto in = monitor_.enter();
    ++in->requests;
    if (in->free.empty()) in.wait(in->returned, {.rank = in->held[stream]});
    ++in->held[stream];
    const int buffer = in->free.back();
    in->free.pop_back();
    return buffer;
  }

  void release(char stream, int buffer) {
    auto in = monitor_.enter();
    --in->held[stream];
    in->free.push_back(buffer);
    in.signal(in->returned);
  }

  int requests() { return monitor_.enter()->requests; }

 private:
  struct State {
    std::vector<int> free;
    std::map<char, int> held;
    int requests = 0;
    mesagate::Condition returned;
  };
  mesagate::Monitor<State, mesagate::SignalAndWait> monitor_{"buffer allocator"};
};

int main() {
  BufferAllocator allocator({1, 2, 3});
  const std::vector hoard{allocator.acquire('a'), allocator.acquire('a'), allocator.acquire('a')};
  auto greedy = mesagate::fork([&] { return allocator.acquire('a'); });
  yield_until([&] { return allocator.requests() == 4; });
  auto modest = mesagate::fork([&] { return allocator.acquire('b'); });
  yield_until([&] { return allocator.requests() == 5; });

  allocator.release('a', hoard[0]);
  allocator.release('a', hoard[1]);
  expect(modest.join() == hoard[0], "the stream that holds nothing is served first, though it asked last");
  expect(greedy.join() == hoard[1], "the other is served next");
}
