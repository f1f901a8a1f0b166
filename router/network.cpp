#include "router/network.hpp"

namespace mesagate {

Target Network::target_for(const Flow& flow, std::span<const Target> previous) {
  for (const Target& target : previous) {
    const auto is_it = [&](const Host& host) { return host.address == target.host; };
    if (!target.refusal && std::any_of(hosts_.begin(), hosts_.end(), is_it)) return target;
  }
  for (std::size_t tried = 0; tried < hosts_.size(); ++tried) {
    const Host& host = hosts_[turn_++ % hosts_.size()];
    if (!host.address) continue;
    // The config check cannot know what names resolve to, or which addresses a wildcard stands for.
    if (*host.address == flow.local) return {.refusal = Drop::loop};
    return {.host = *host.address};
  }
  return {.refusal = Drop::no_host};
}

}  // namespace mesagate
