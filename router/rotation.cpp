#include "router/rotation.hpp"

#include <numeric>

namespace mesagate {

// A round has as many slots as the weights add up to, and each turn moves on by a stride. A stride that shares no
// factor with the round visits every slot once in each round, so the shares are exact. One near the golden section of
// the round also spreads a heavy host's turns between the others'. This needs no state but the number of the turn.
Rotation::Rotation(std::vector<Member> members, std::shared_ptr<TurnCounter> turns)
    : members_(std::move(members)), turns_(std::move(turns)) {
  std::uint64_t divisor = 0;
  for (const Member& member : members_) divisor = std::gcd(divisor, member.weight);
  std::uint64_t slots = 0;
  for (const Member& member : members_) {
    slots += member.weight / std::max<std::uint64_t>(divisor, 1);
    ends_.push_back(slots);
  }
  constexpr double kGoldenSection = 0.6180339887;
  stride_ = static_cast<std::uint64_t>(static_cast<double>(slots) * kGoldenSection);
  while (std::gcd(stride_, slots) != 1) ++stride_;
}

const Rotation::Member* Rotation::find(const Address& address) const {
  const auto is_before = [](const Member& member, const Address& other) { return member.address < other; };
  const auto found = std::lower_bound(members_.begin(), members_.end(), address, is_before);
  return found != members_.end() && found->address == address ? &*found : nullptr;
}

void Rotation::take_turns(std::span<const Member*> chosen) const {
  const std::uint64_t slots = ends_.back();
  const std::uint64_t turn = turns_->fetch_add(chosen.size(), std::memory_order_relaxed);
  auto slot = static_cast<std::uint64_t>(static_cast<__uint128_t>(turn) * stride_ % slots);
  for (const Member*& member : chosen) {
    member = &members_[static_cast<std::size_t>(std::upper_bound(ends_.begin(), ends_.end(), slot) - ends_.begin())];
    slot += stride_;
    if (slot >= slots) slot -= slots;
  }
  std::sort(chosen.begin(), chosen.end());
}

void Rotation::add_session() const {
  if (sessions_.fetch_add(1) != 0) return;
  for (const Member& member : members_) {
    if (member.weight != 0) member.state->add_rotation();
  }
}

void Rotation::remove_session() const {
  if (sessions_.fetch_sub(1) != 1) return;
  for (const Member& member : members_) {
    if (member.weight != 0) member.state->remove_rotation();
  }
}

void RotationCensus::add(const std::shared_ptr<const Rotation>& rotation) {
  auto in = state_.enter();
  if (in->rotations.size() >= in->prune_at) {
    std::erase_if(in->rotations, [](const auto& one) { return one.expired(); });
    in->prune_at = 2 * in->rotations.size();
  }
  in->rotations.emplace_back(rotation);
}

RotationCensus::Counts RotationCensus::count_sessions() {
  const std::vector<std::weak_ptr<const Rotation>> all = state_.enter()->rotations;
  Counts counts;
  for (const auto& known : all) {
    const std::shared_ptr<const Rotation> rotation = known.lock();
    if (!rotation) continue;
    const std::uint32_t sessions = rotation->sessions();
    for (const Rotation::Member& member : rotation->members()) {
      if (member.weight != 0) counts[member.state.get()] += sessions;
    }
  }
  return counts;
}

}  // namespace mesagate
