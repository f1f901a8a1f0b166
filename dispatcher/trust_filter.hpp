// A lane's check of datagrams against the limits under `trust`. It keeps the router's latest Permissions, and so enters
// the router's monitor only after the table has changed.
#pragma once

#include "router/router_view.hpp"

namespace mesagate {

class TrustFilter {
 public:
  TrustFilter(RouterView& router, Log& log) : router_(router), log_(log) {}

  /// Neither may be called inside the router's monitor. A refusal is logged with the neighbour's name.
  bool admits_from(NeighbourId sender, const Envelope& envelope) {
    return passes(sender, permissions().refusal_from(sender, envelope));
  }
  bool admits_to(NeighbourId receiver, const Envelope& envelope) {
    return passes(receiver, permissions().refusal_to(receiver, envelope));
  }

 private:
  const Permissions& permissions() {
    if (!permissions_ || generation_ != router_.generation().get()) {
      auto table = router_.table().enter();
      generation_ = table->generation();
      permissions_ = table->permissions();
    }
    return *permissions_;
  }

  bool passes(NeighbourId neighbour, std::optional<std::string_view> refusal) {
    if (!refusal) return true;
    // Each neighbour has a quiet time of its own, so that one cannot keep another out of the log.
    const auto now = Clock::now();
    std::erase_if(quiet_until_, [&](const auto& one) { return one.second <= now; });
    if (quiet_until_.emplace(neighbour, now + std::chrono::seconds(10)).second)
      log_.warn("denying datagrams on the link to {}: {}", permissions_->name_of(neighbour), *refusal);
    return false;
  }

  RouterView& router_;
  Log& log_;
  std::shared_ptr<const Permissions> permissions_;
  std::uint64_t generation_ = 0;
  std::map<NeighbourId, Clock::time_point> quiet_until_;
};

}  // namespace mesagate
