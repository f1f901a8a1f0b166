// Finds one interface's neighbours and keeps them. Dials says whom to call, KeyExchange turns handshakes into keys, the
// KeyTable holds those, and the NeighbourTable has the paths that use them. Peering hands each its frames and its time,
// which come in as arguments. Frames go out through a Carrier, and all else through PeeringEffects.
//
// A handshake changes nothing by itself, because its first message can be replayed. Each side takes the new keys
// into use, and the sender for a neighbour, only when a control frame arrives under them.
#pragma once

#include "drivers/link/peering/key_exchange.hpp"

namespace mesagate::link {

class Peering {
 public:
  struct Settings {
    NodeInfo self;
    Keyring keyring;
    PathSettings paths;
    std::optional<Address> group{};  // A LAN's.
    std::vector<Uplink> uplinks{};
  };

  /// Neighbours are numbered from `first_neighbour`.
  Peering(PeeringEffects& effects, Carrier& carrier, NeighbourId first_neighbour, Version highest = Version::latest)
      : effects_(effects),
        keys_(effects),
        neighbours_(effects, carrier, keys_, first_neighbour),
        dials_(neighbours_),
        exchange_(effects, carrier, keys_, neighbours_, dials_, highest) {}
  Peering(const Peering&) = delete;
  Peering& operator=(const Peering&) = delete;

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
  /// On the path, and under the key, of the data frame that it tells of.
  void send_arrival_report(KeyId key, const rate::Report& report);
  void disconnect_all(Clock::time_point now);

  /// Does what is due, and returns when to call again.
  Clock::time_point advance(Clock::time_point now);

  /// Warns the neighbours of a pause, and records the state. No frame may leave afterwards, unless the snapshot is
  /// thrown away. Nothing may be sealing or opening data frames.
  LinkSnapshot suspend(Clock::time_point now);
  /// Only before the first configure().
  void restore(const LinkSnapshot& snapshot, Clock::time_point now);

  [[nodiscard]] std::vector<NeighbourInfo> neighbours() const { return neighbours_.list(); }
  /// The listed peers that have no link.
  [[nodiscard]] std::vector<PeerInfo> unanswered(Clock::time_point now) const { return dials_.unanswered(now); }
  [[nodiscard]] std::vector<RefusedKey> refused_keys(Clock::time_point now) const {
    return exchange_.refused_keys().list(now);
  }
  /// The neighbours that have gone, since the last call, because the config no longer has their keys.
  std::vector<NeighbourId> take_revoked() { return neighbours_.take_revoked(); }

 private:
  void handle_control(const FrameHeader& header, std::span<std::uint8_t> frame, const PeerEndpoint& from,
                      Clock::time_point now);
  bool confirm_keys(const KeyEntry& entry, const PeerEndpoint& from, Clock::time_point now);
  void run_round(Clock::time_point now);

  PeeringEffects& effects_;
  Settings settings_{};
  KeyTable keys_;
  NeighbourTable neighbours_;
  Dials dials_;
  KeyExchange exchange_;
  Clock::time_point next_round_{};
};

}  // namespace mesagate::link
