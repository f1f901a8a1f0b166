// Finds one interface's neighbours and keeps them: dialling, discovery, key renewal and farewells. Each handshake
// yields keys for one path to one neighbour. Frames and time come in as arguments, frames go out through a
// Carrier, and all else through Effects.
//
// A handshake changes nothing by itself, because its first message can be replayed. Each side takes the new keys
// into use, and the sender for a neighbour, only when a control frame arrives under them.
#pragma once

#include "drivers/link/compression.hpp"
#include "drivers/link/path/adjacency.hpp"
#include "drivers/link/peering/dials.hpp"

namespace mesagate::link {

class Peering {
 public:
  static constexpr std::size_t kMaxNeighbours = 256;
  /// With identities, one gateway has at most so many: one for each of its interfaces and recent restarts.
  static constexpr std::size_t kMaxNeighboursPerName = 8;
  /// Frames under the older ones may still be on their way.
  static constexpr std::size_t kKeysPerPath = 4;
  /// Keys that await their confirmation, or whose path has just closed. For one more, the oldest go.
  static constexpr std::size_t kMaxLooseKeys = 256;
  static constexpr std::chrono::seconds kRekeyAfter{120};
  static constexpr std::chrono::seconds kKeyLife{180};

  class Effects {
   public:
    /// Data frames may arrive under these keys from now on, or no longer.
    virtual void add_receive_keys(const SessionKeysPtr& keys, Incarnation incarnation) = 0;
    virtual void remove_receive_keys(KeyId id) = 0;
    /// A neighbour is new, or the way to send to it has changed.
    virtual void set_tx_link(NeighbourId neighbour, Incarnation incarnation, const TxLink& link) = 0;
    /// A neighbour is new, or has another name, best path or cost.
    virtual void note_neighbour_change() = 0;
    virtual void remove_neighbour(NeighbourId neighbour) = 0;
    virtual void deliver(NeighbourId neighbour, Bytes routing_packet) = 0;
    virtual void deliver_feedback(NeighbourId neighbour, std::span<const ContextFeedback> feedback) = 0;
    virtual void refuse(DropReason reason, const Address& sender) = 0;

   protected:
    ~Effects() = default;
  };

  struct Settings {
    NodeInfo self;
    Keyring keyring;
    PathSettings paths;
    std::optional<Address> group{};  // A LAN's.
    std::vector<Uplink> uplinks{};
  };

  /// Neighbours are numbered from `first_neighbour`.
  Peering(Effects& effects, Carrier& carrier, NeighbourId first_neighbour, Version highest = Version::latest)
      : effects_(effects), carrier_(carrier), handshaker_(highest), next_neighbour_(first_neighbour) {}

  /// The incarnation never changes: it is the one that was first given, here or to restore().
  void configure(Settings settings, Clock::time_point now);
  /// The paths to a peer that is no longer listed close, unless that peer lists us. The others are not touched.
  void set_peers(const PeerAddresses& peers, Clock::time_point now);
  /// Dials these for a few seconds. They were our neighbours before an upgrade, and may not be listed.
  void redial(const std::vector<PeerEndpoint>& endpoints, Clock::time_point now);

  /// Any frame but a data frame. It is decrypted in place.
  void receive(std::span<std::uint8_t> frame, const PeerEndpoint& from, Clock::time_point now);
  /// The newest data frame under this key came from here.
  void update_endpoint(KeyId key, const PeerEndpoint& from, Clock::time_point now);
  void send_routing(NeighbourId neighbour, Bytes packet);
  /// To the neighbour whose data frames came under this key.
  void send_feedback(KeyId key, std::span<const ContextFeedback> feedback);
  void disconnect_all(Clock::time_point now);

  /// Does what is due, and returns when to call again.
  Clock::time_point advance(Clock::time_point now);

  /// Warns the neighbours of a pause, and records the state. No frame may leave afterwards, unless the snapshot is
  /// thrown away. Nothing may be sealing or opening data frames.
  LinkSnapshot suspend(Clock::time_point now);
  /// Only before the first configure().
  void restore(const LinkSnapshot& snapshot, Clock::time_point now);

  [[nodiscard]] std::vector<NeighbourInfo> neighbours() const;
  /// The listed peers that have no link.
  [[nodiscard]] std::vector<PeerInfo> unanswered(Clock::time_point now) const;
  [[nodiscard]] std::vector<RefusedKey> refused_keys(Clock::time_point now) const { return refused_keys_.list(now); }
  /// The key that the last frame has added to those, if it has.
  std::optional<RefusedKey> take_newly_refused() { return std::exchange(newly_refused_, {}); }
  /// The neighbours that have gone, since the last call, because the config no longer has their keys.
  std::vector<NeighbourId> take_revoked() { return std::exchange(revoked_, {}); }

 private:
  /// For a dial that is not urgent, because its peer has a working path anyway.
  static constexpr std::chrono::seconds kSlowDialSpacing{2};

  struct KeyEntry {
    enum class State : std::uint8_t { unconfirmed, in_use, closed };

    SessionKeysPtr keys;
    NodeInfo node;
    PathId path{};
    PeerEndpoint endpoint;  // Where the handshake came from.
    Clock::time_point expires;
    /// If we initiated: when the response came, and the label of the dial, if any.
    std::optional<Clock::time_point> answered_at{};
    std::string dial{};
    State state = State::unconfirmed;
    CredentialId credential{};
  };
  /// A neighbour, and what the driver was last told about it.
  struct Neighbour {
    Adjacency adjacency;
    std::optional<TxLink> tx{};
    std::tuple<std::string, Address, std::optional<Cost>, bool, PathId> summary{};
  };

  void handle_control(const FrameHeader& header, std::span<std::uint8_t> frame, const PeerEndpoint& from,
                      Clock::time_point now);
  void refresh(Neighbour& neighbour, Clock::time_point now);

  // peering_handshakes.cpp
  void handle_initiation(const FrameHeader& header, Bytes frame, const PeerEndpoint& from, Clock::time_point now);
  PathId agree_on_path(const Handshaker::Initiation& initiation, const PeerEndpoint& from);
  void handle_response(const FrameHeader& header, Bytes frame, const PeerEndpoint& from, Clock::time_point now);
  [[nodiscard]] bool is_superfluous(const Handshaker::Completion& completion, const Dial* dial,
                                    Clock::time_point now) const;
  KeyEntry* add_unconfirmed_keys(const LinkKeys& link_keys, const PeerEndpoint& from, Clock::time_point now);
  bool confirm_keys(KeyEntry& entry, const PeerEndpoint& from, Clock::time_point now);
  void remove_predecessors(const NodeInfo& node, const Address& remote, Clock::time_point now);
  bool make_room_for_path(Incarnation incarnation, Clock::time_point now);

  // peering_trust.cpp
  void follow_keyring(const Keyring& earlier, Clock::time_point now);
  void withdraw_keys(const Keyring& earlier, Clock::time_point now);
  void refuse_key(RefusedKey refused, const Address& sender, Clock::time_point now);
  [[nodiscard]] bool has_room_for(const NodeInfo& node) const;

  void run_round(Clock::time_point now);
  void update_listings(Clock::time_point now);
  void close_unwanted_paths(Clock::time_point now);
  void expire(Clock::time_point now);
  void renew_keys(Clock::time_point now);
  void dial_peers(Clock::time_point now);

  void close_path(Incarnation incarnation, PathId id, Clock::time_point now);
  void remove_path(Incarnation incarnation, PathId id, Clock::time_point now);
  void add_loose_keys(KeyId id);
  void remove_keys(KeyId id);

  // peering_snapshot.cpp
  static KeysSnapshot snapshot_of(const KeyEntry& entry);
  void restore_path(Adjacency& adjacency, const PathSnapshot& recorded, Clock::time_point now);
  KeyEntry& restore_keys(const KeysSnapshot& recorded, Clock::time_point now);

  Path* find_path(Incarnation incarnation, PathId id);
  [[nodiscard]] const Path* find_path(Incarnation incarnation, PathId id) const;
  [[nodiscard]] bool is_alive(Incarnation incarnation, Clock::time_point now) const;
  /// The paths for which `predicate` holds, given the neighbour and the path.
  template <class Predicate>
  [[nodiscard]] std::vector<std::pair<Incarnation, PathId>> select_paths(Predicate predicate) const;

  Effects& effects_;
  Carrier& carrier_;
  Settings settings_{};
  Handshaker handshaker_;
  Dials dials_;
  std::map<KeyId, KeyEntry> keys_;
  std::deque<KeyId> loose_keys_;  // Oldest first.
  std::map<Incarnation, Neighbour> neighbours_;
  NeighbourId next_neighbour_;
  Clock::time_point next_round_{};
  std::optional<Clock::time_point> configured_at_;
  Clock::time_point withdraw_at_ = Clock::time_point::max();
  std::vector<NeighbourId> revoked_;
  RefusedKeys refused_keys_;
  std::optional<RefusedKey> newly_refused_;
};

template <class Predicate>
std::vector<std::pair<Incarnation, PathId>> Peering::select_paths(Predicate predicate) const {
  std::vector<std::pair<Incarnation, PathId>> selected;
  for (const auto& [incarnation, neighbour] : neighbours_) {
    for (const auto& [id, path] : neighbour.adjacency.paths) {
      if (predicate(neighbour.adjacency.node, path)) selected.emplace_back(incarnation, id);
    }
  }
  return selected;
}

}  // namespace mesagate::link
