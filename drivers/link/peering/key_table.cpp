#include "drivers/link/peering/key_table.hpp"

namespace mesagate::link {
namespace {

constexpr std::chrono::seconds kConfirmTime{5};
constexpr std::chrono::seconds kKeyLife{180};
constexpr std::chrono::seconds kLingerTime{3};
// A reload may remove the key that a path is still under, if the neighbour has only just been given the new one. The
// path has so long to move over, which leaves time for a handshake and still revokes within half a second.
constexpr std::chrono::milliseconds kTimeToChangeKeys{300};

}  // namespace

KeyEntry* KeyTable::add_unconfirmed(const LinkKeys& link_keys, bool identified, const PeerEndpoint& from,
                                    Clock::time_point now) {
  if (keys_.contains(link_keys.sending.id)) return nullptr;
  const auto keys = std::make_shared<SessionKeys>(link_keys.sending, link_keys.receiving);
  keys->identified = identified;
  return &add({keys, link_keys.node, link_keys.path, from, now + kConfirmTime, link_keys.credential});
}

KeyEntry& KeyTable::add(KeyEntry entry) {
  const KeyId id = entry.keys->id();
  if (entry.state != KeyEntry::State::in_use) add_loose(id);
  effects_.add_receive_keys(entry.keys, entry.node.incarnation);
  return keys_.emplace(id, std::move(entry)).first->second;
}

void KeyTable::add_loose(KeyId id) {
  if (loose_keys_.size() == kMaxLooseKeys) remove(loose_keys_.front());
  loose_keys_.push_back(id);
}

void KeyTable::end_confirming(KeyId id, bool has_path, Clock::time_point now) {
  if (!has_path) return add_loose(id);
  KeyEntry& entry = keys_.at(id);
  entry.state = KeyEntry::State::in_use;
  entry.expires = now + kKeyLife;
}

void KeyTable::close(KeyId id, Clock::time_point now) {
  KeyEntry& entry = keys_.at(id);
  entry.state = KeyEntry::State::closed;
  entry.expires = std::min(entry.expires, now + kLingerTime);
  add_loose(id);
}

void KeyTable::remove(KeyId id) {
  std::erase(loose_keys_, id);
  keys_.erase(id);
  effects_.remove_receive_keys(id);
}

void KeyTable::remove_loose() {
  while (!loose_keys_.empty()) remove(loose_keys_.front());
}

KeyEntry* KeyTable::find(KeyId id) {
  const auto found = keys_.find(id);
  return found == keys_.end() ? nullptr : &found->second;
}

std::vector<const KeyEntry*> KeyTable::unconfirmed() const {
  std::vector<const KeyEntry*> entries;
  for (const KeyId id : loose_keys_) {
    if (at(id).state == KeyEntry::State::unconfirmed) entries.push_back(&at(id));
  }
  return entries;
}

std::vector<KeyId> KeyTable::withdraw(const Keyring& keyring, const Keyring& earlier, Clock::time_point now) {
  return select([&](const KeyEntry& entry) {
    if (keyring.has(entry.credential)) return false;
    const CredentialPtr successor = keyring.for_gateway(entry.node.name);
    if (!successor || !earlier.trusts_holder_of(*successor)) return true;
    withdraw_at_ = std::min(withdraw_at_, now + kTimeToChangeKeys);
    return false;
  });
}

std::vector<KeyId> KeyTable::withdraw_overdue(const Keyring& keyring, Clock::time_point now) {
  withdraw_at_ = Clock::time_point::max();
  return withdraw(keyring, {}, now);
}

KeysSnapshot KeyEntry::snapshot() const {
  return {.id = keys->id(),
          .version = keys->version(),
          .sending = keys->sending.key,
          .receiving = keys->receiving.key,
          .control_sent = keys->control_sent,
          .data_sent = keys->data_sent.load(),
          .data_due = keys->data_due.load(),
          .control_window = keys->control_opener.window().snapshot(),
          .data_window = keys->data_opener.window().snapshot(),
          .node = node,
          .path = path,
          .endpoint = endpoint,
          .expires = expires,
          .initiated = answered_at.has_value(),
          .credential = credential,
          .identified = keys->identified};
}

const KeyEntry& KeyTable::restore(const KeysSnapshot& recorded, KeyEntry::State state, Clock::time_point now) {
  const auto keys = std::make_shared<SessionKeys>(FrameKey{recorded.id, recorded.sending, recorded.version},
                                                  FrameKey{recorded.id, recorded.receiving, recorded.version});
  keys->identified = recorded.identified;
  keys->control_sent = recorded.control_sent;
  keys->data_sent = recorded.data_sent;
  keys->data_due = recorded.data_due;
  keys->control_opener.window().restore(recorded.control_window);
  keys->data_opener.window().restore(recorded.data_window);
  KeyEntry entry{keys, recorded.node, recorded.path, recorded.endpoint, recorded.expires, recorded.credential};
  entry.state = state;
  if (recorded.initiated) entry.answered_at = now;
  return add(std::move(entry));
}

}  // namespace mesagate::link
