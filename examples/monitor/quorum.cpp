// Mesa's replicated file. A detached process asks each replica for its version; readers and writers wait only until
// enough have answered. A write forks a process for each replica of its quorum, and joins them all.
#include <algorithm>
#include <string>

#include "expect.hpp"

struct Replica {
  int version = 0;
  std::string text;
  mesagate::NakedCondition reachable{};
};

class FileSuite {
 public:
  explicit FileSuite(const std::vector<std::shared_ptr<Replica>>& replicas) : quorum_(replicas.size() / 2 + 1) {
    for (const auto& replica : replicas) {
      mesagate::fork({.name = "inquiry"}, [crowd = crowd_, replica] {
        replica->reachable.wait();
        auto in = crowd->enter();
        in->present.push_back(replica);
        in.broadcast(in->larger);
      }).detach();
    }
  }

  /// Nothing if no quorum gathers by the deadline.
  std::optional<std::string> read(mesagate::Clock::time_point deadline = mesagate::Clock::time_point::max()) {
    const Replicas quorum = gather(deadline);
    return quorum.empty() ? std::nullopt : std::optional(newest(quorum).text);
  }

  /// For one writer at a time. Returns how many replicas were written.
  int write(const std::string& text) {
    const Replicas quorum = gather(mesagate::Clock::time_point::max());
    const int version = newest(quorum).version + 1;
    std::vector<mesagate::Process<bool>> updates;
    for (const auto& replica : quorum) {
      updates.push_back(mesagate::fork({.name = "update"}, [&text, replica, version] {
        replica->text = text;
        return std::exchange(replica->version, version) < version;
      }));
    }
    return static_cast<int>(std::count_if(updates.begin(), updates.end(), [](auto& update) { return update.join(); }));
  }

 private:
  using Replicas = std::vector<std::shared_ptr<Replica>>;
  struct Crowd {
    Replicas present;
    mesagate::Condition larger;
  };

  static const Replica& newest(const Replicas& quorum) {
    return **std::max_element(quorum.begin(), quorum.end(),
                              [](const auto& one, const auto& other) { return one->version < other->version; });
  }

  Replicas gather(mesagate::Clock::time_point deadline) {
    auto in = crowd_->enter();
    while (in->present.size() < quorum_) {
      if (in.wait(in->larger, {.deadline = deadline}) == mesagate::Wake::timed_out) return {};
    }
    return in->present;
  }

  std::size_t quorum_;
  std::shared_ptr<mesagate::Monitor<Crowd>> crowd_ = std::make_shared<mesagate::Monitor<Crowd>>("file suite");
};

int main() {
  std::vector<std::shared_ptr<Replica>> replicas;
  for (const int version : {1, 2, 2}) {
    replicas.push_back(std::make_shared<Replica>());
    replicas.back()->version = version;
    replicas.back()->text = version == 1 ? "stale" : "current";
  }
  FileSuite file(replicas);
  replicas[0]->reachable.notify();
  expect(!file.read(mesagate::after(std::chrono::milliseconds(10))), "one replica of three is no quorum");
  replicas[1]->reachable.notify();
  expect(file.read() == "current", "any quorum has the newest version");
  expect(file.write("newer") == 2 && file.read() == "newer", "a write needs no more than a quorum");
  expect(replicas[2]->text == "current", "the absent replica is left behind");
}
