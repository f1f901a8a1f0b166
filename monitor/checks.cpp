#include "checks.hpp"

#include <map>
#include <memory>
#include <set>
#include <utility>
#include <vector>

#include "pi_lock.hpp"

namespace mesagate::detail {
namespace {

thread_local Checker* innermost_monitor = nullptr;

/// An edge for each pair of living monitors of which one was entered from inside the other.
class OrderGraph {
 public:
  /// Never destroyed, because monitors with static storage may outlive any other object.
  static OrderGraph& instance() {
    static OrderGraph& graph = *std::make_unique<OrderGraph>().release();
    return graph;
  }

  void add(const Checker& outer, const Checker& inner) {
    const PiGuard guard(lock_);
    if (!nodes_[&outer].inner.insert(&inner).second) return;
    nodes_[&inner].outer.insert(&outer);
    const std::string earlier = path(inner, outer);
    if (earlier.empty()) return;
    fatal("lock-order cycle: '" + inner.name() + "' is entered from inside '" + outer.name() +
          "', but an earlier order was " + earlier);
  }

  void forget(const Checker& monitor) {
    const PiGuard guard(lock_);
    const auto node = nodes_.extract(&monitor);
    for (const Checker* outer : node.mapped().outer) nodes_[outer].inner.erase(&monitor);
    for (const Checker* inner : node.mapped().inner) nodes_[inner].outer.erase(&monitor);
  }

 private:
  struct Node {
    std::set<const Checker*> outer;
    std::set<const Checker*> inner;
  };

  /// The names on a way from one monitor to another, or nothing.
  std::string path(const Checker& from, const Checker& to) MESAGATE_THREAD_SAFETY(requires_capability(lock_)) {
    std::map<const Checker*, const Checker*> reached_from{{&from, nullptr}};
    for (std::vector<const Checker*> open{&from}; !open.empty();) {
      const Checker* here = open.back();
      open.pop_back();
      for (const Checker* next : nodes_[here].inner) {
        if (reached_from.emplace(next, here).second) open.push_back(next);
      }
    }
    if (!reached_from.contains(&to)) return {};
    std::string names = "'" + to.name() + "'";
    for (const Checker* step = reached_from[&to]; step != nullptr; step = reached_from[step]) {
      names.insert(0, "'" + step->name() + "' -> ");
    }
    return names;
  }

  PiLock lock_;
  std::map<const Checker*, Node> nodes_ MESAGATE_GUARDED_BY(lock_);
};

}  // namespace

Checker::~Checker() {
  if (is_held_here()) fail("is destroyed by a thread that is in it");
  if (in_order_graph_.load(std::memory_order_relaxed)) OrderGraph::instance().forget(*this);
}

bool Checker::is_held_here() const noexcept {
  const Checker* held = innermost_monitor;
  while (held != nullptr && held != this) held = held->outer_;
  return held != nullptr;
}

void Checker::entering() noexcept {
  if (is_held_here()) fail("is entered again by the thread that is in it");
  for (Checker* held = innermost_monitor; held != nullptr; held = held->outer_) {
    // Relaxed: only the destructor reads the flag, and the user orders that after every entry.
    held->in_order_graph_.store(true, std::memory_order_relaxed);
    in_order_graph_.store(true, std::memory_order_relaxed);
    OrderGraph::instance().add(*held, *this);
  }
}

void Checker::entered() noexcept { outer_ = std::exchange(innermost_monitor, this); }

void Checker::leaving() noexcept {
  require_inside();
  Checker** link = &innermost_monitor;
  while (*link != this) link = &(*link)->outer_;
  *link = outer_;
}

void Checker::require_inside() const noexcept {
  if (!is_held_here()) fail("is used by a thread that is not in it");
}

void Checker::require_own(Binding& condition) const noexcept {
  require_inside();
  const Checker* owner = nullptr;
  if (!condition.compare_exchange_strong(owner, this, std::memory_order_relaxed) && owner != this) {
    fail("is used with a condition that serves another monitor");
  }
}

void Checker::fail(std::string_view what) const noexcept { fatal("'" + name_ + "' " + std::string(what)); }

}  // namespace mesagate::detail
