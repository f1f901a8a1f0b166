#include "daemon/interfaces.hpp"

#include "config/problems.hpp"

namespace mesagate {
namespace {

using Candidates = std::vector<const RunningInterface*>;

/// While it lives, new sockets may bind beside those of these interfaces.
class PortYield {
 public:
  explicit PortYield(Candidates yielding) : yielding_(std::move(yielding)) { set(true); }
  PortYield(const PortYield&) = delete;
  PortYield& operator=(const PortYield&) = delete;
  ~PortYield() { set(false); }

  [[nodiscard]] bool concerns(const config::Interface& interface) const {
    return std::any_of(yielding_.begin(), yielding_.end(),
                       [&](const auto* old) { return config::overlap(old->settings, interface); });
  }

 private:
  void set(bool yielding) const {
    for (const RunningInterface* old : yielding_) old->driver->yield_ports(yielding);
  }
  Candidates yielding_;
};

/// Gives each wanted interface that has no predecessor yet the first candidate that fits.
template <class Fits>
void pair_up(const std::vector<config::Interface>& wanted, Candidates& candidates, Candidates& predecessors,
             Fits fits) {
  for (std::size_t index = 0; index < wanted.size(); ++index) {
    if (predecessors[index] != nullptr) continue;
    const auto found = std::find_if(candidates.begin(), candidates.end(), [&](const auto* old) {
      return old->settings.type == wanted[index].type && config::overlap(old->settings, wanted[index]) &&
             fits(old->settings, wanted[index]);
    });
    if (found == candidates.end()) continue;
    predecessors[index] = *found;
    candidates.erase(found);
  }
}

}  // namespace

InterfaceChange prepare_interfaces(const config::Config& config, const Interfaces& running,
                                   const MakeDriver& make_driver) {
  Candidates unclaimed;
  for (const RunningInterface& old : running) unclaimed.push_back(&old);
  Candidates predecessors(config.interfaces.size());
  pair_up(config.interfaces, unclaimed, predecessors,
          [](const auto& old, const auto& wanted) { return old.listen == wanted.listen; });
  const PortYield yield(unclaimed);
  pair_up(config.interfaces, unclaimed, predecessors, [](const auto& /*old*/, const auto& /*wanted*/) { return true; });

  InterfaceChange change;
  for (const RunningInterface* old : unclaimed) change.removed.push_back(*old);
  for (std::size_t index = 0; const config::Interface& wanted : config.interfaces) {
    const RunningInterface* predecessor = predecessors[index++];
    try {
      RunningInterface& next = change.next.emplace_back(predecessor != nullptr ? *predecessor : make_driver(wanted));
      next.settings = wanted;
      change.commits.push_back(next.driver->prepare(wanted, yield.concerns(wanted)));
      if (predecessor == nullptr) change.added.push_back(next);
    } catch (const std::runtime_error& error) {
      throw ListenError(config::locate(config.file, wanted.position, error.what()));
    }
  }
  return change;
}

}  // namespace mesagate
