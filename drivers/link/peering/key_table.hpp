// The session keys of one interface, from their handshake to their end. Data frames may arrive under all that are here.
#pragma once

#include "drivers/link/peering/effects.hpp"

namespace mesagate::link {

struct KeyEntry {
  enum class State : std::uint8_t { unconfirmed, in_use, closed };

  [[nodiscard]] KeysSnapshot snapshot() const;

  SessionKeysPtr keys;
  NodeInfo node;
  PathId path{};
  PeerEndpoint endpoint;  // Where the handshake came from.
  Clock::time_point expires;
  CredentialId credential{};
  /// If we initiated: when the response came, and the label of the dial, if any.
  std::optional<Clock::time_point> answered_at{};
  std::string dial{};
  State state = State::unconfirmed;
};

class KeyTable {
 public:
  /// Keys that await their confirmation, or whose path has just closed. For one more, the oldest go.
  static constexpr std::size_t kMaxLooseKeys = 256;

  explicit KeyTable(PeeringEffects& effects) : effects_(effects) {}

  /// Null if the id is taken. That happens once in millions, and the next attempt gets another id.
  KeyEntry* add_unconfirmed(const LinkKeys& link_keys, bool identified, const PeerEndpoint& from,
                            Clock::time_point now);
  /// Between these two calls, no other keys can push the unconfirmed ones out.
  void begin_confirming(KeyId id) { std::erase(loose_keys_, id); }
  void end_confirming(KeyId id, bool has_path, Clock::time_point now);
  /// Their path has closed. They stay a little longer, to open the data frames that were on their way.
  void close(KeyId id, Clock::time_point now);
  /// The keys must be on no path.
  void remove(KeyId id);
  void remove_loose();

  KeyEntry* find(KeyId id);
  [[nodiscard]] const KeyEntry& at(KeyId id) const { return keys_.at(id); }
  [[nodiscard]] bool empty() const { return keys_.empty(); }
  /// The ids, in ascending order, of the entries for which `predicate` holds.
  template <class Predicate>
  [[nodiscard]] std::vector<KeyId> select(Predicate predicate) const {
    std::vector<KeyId> ids;
    for (const auto& [id, entry] : keys_) {
      if (predicate(entry)) ids.push_back(id);
    }
    return ids;
  }
  /// Oldest first.
  [[nodiscard]] std::vector<const KeyEntry*> unconfirmed() const;

  /// The keys to remove because their credential has left the keyring. Some get a moment longer if the neighbour can
  /// move to a credential that `earlier` trusted already, since that is no revocation.
  std::vector<KeyId> withdraw(const Keyring& keyring, const Keyring& earlier, Clock::time_point now);
  /// The keys whose moment is over.
  std::vector<KeyId> withdraw_overdue(const Keyring& keyring, Clock::time_point now);
  [[nodiscard]] Clock::time_point next_withdrawal() const { return withdraw_at_; }

  const KeyEntry& restore(const KeysSnapshot& recorded, KeyEntry::State state, Clock::time_point now);

 private:
  KeyEntry& add(KeyEntry entry);
  void add_loose(KeyId id);

  PeeringEffects& effects_;
  std::map<KeyId, KeyEntry> keys_;
  std::deque<KeyId> loose_keys_;  // Oldest first.
  Clock::time_point withdraw_at_ = Clock::time_point::max();
};

}  // namespace mesagate::link
