#include "drivers/link/trust/handshake_filter.hpp"

namespace mesagate::link {

// The frame is hashed once, so that each trusted gateway adds only a SipHash of 32 bytes to the search.
void append_tag(const Credential::Identities& identities, Blob& frame) {
  WireBuilder tag;
  tag.put(identities.our_tag(sha256({frame}).bytes));
  frame.insert(frame.end(), tag.bytes.begin(), tag.bytes.end());
}

CredentialPtr find_by_tag(std::span<const CredentialPtr> credentials, Bytes frame) {
  if (frame.size() < kFilterTagBytes) return nullptr;
  const Key digest = sha256({frame.first(frame.size() - kFilterTagBytes)});
  const auto tag = WireReader(frame.last(kFilterTagBytes)).get<std::uint64_t>();
  const auto found = std::ranges::find_if(credentials, [&](const CredentialPtr& one) {
    return one->identities && one->identities->their_tag(digest.bytes) == tag;
  });
  return found == credentials.end() ? nullptr : *found;
}

// Initiations over different paths overtake each other, so a window is kept below the highest serial.
bool SerialTable::accept(std::uint64_t incarnation, std::uint64_t serial) {
  constexpr std::uint64_t kWindow = 64;
  Seen seen{incarnation, serial, 0};
  const auto known = std::ranges::find(seen_, incarnation, &Seen::incarnation);
  if (known != seen_.end()) seen = *known;
  if (serial > seen.highest) {
    seen.window = serial - seen.highest < kWindow ? seen.window << (serial - seen.highest) : 0;
    seen.highest = serial;
  }
  const std::uint64_t behind = seen.highest - serial;
  if (behind >= kWindow || (seen.window >> behind & 1U) != 0) return false;
  seen.window |= std::uint64_t{1} << behind;
  if (known != seen_.end()) seen_.erase(known);
  if (seen_.size() == capacity_) seen_.pop_front();
  seen_.push_back(seen);
  return true;
}

bool RefusedKeys::note(const RefusedKey& refused) {
  const bool is_new = std::erase_if(keys_, [&](const RefusedKey& one) { return one.key == refused.key; }) == 0;
  if (keys_.size() == kCapacity) keys_.pop_back();
  keys_.push_front(refused);
  return is_new;
}

void RefusedKeys::forget_trusted(const Keyring& keyring) {
  std::erase_if(keys_, [&](const RefusedKey& one) { return keyring.trusts(one.key); });
}

std::vector<RefusedKey> RefusedKeys::list(Clock::time_point now) const {
  const auto is_old = [&](const RefusedKey& one) { return one.last_seen + kLife <= now; };
  return {keys_.begin(), std::ranges::find_if(keys_, is_old)};
}

}  // namespace mesagate::link
