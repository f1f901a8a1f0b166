// Begins and answers the handshakes of one interface. All that comes of one is a set of unconfirmed keys in the table.
#pragma once

#include "drivers/link/peering/dials.hpp"

namespace mesagate::link {

class KeyExchange {
 public:
  KeyExchange(PeeringEffects& effects, Carrier& carrier, KeyTable& keys, NeighbourTable& neighbours, Dials& dials,
              Version highest)
      : effects_(effects),
        carrier_(carrier),
        keys_(keys),
        neighbours_(neighbours),
        dials_(dials),
        handshaker_(highest) {}

  void configure(const NodeInfo& self, const Keyring& keyring, Clock::time_point now);

  void handle_initiation(const FrameHeader& header, Bytes frame, const PeerEndpoint& from, Clock::time_point now);
  void handle_response(const FrameHeader& header, Bytes frame, const PeerEndpoint& from, Clock::time_point now);
  /// Asks for the confirmations that are missing, renews keys, dials, and calls a LAN's `group`.
  void run_round(const std::optional<Address>& group, Clock::time_point now);
  /// When to renew keys that are confirmed now.
  [[nodiscard]] Clock::time_point renewal_time(const NodeInfo& node, Clock::time_point now) const;

  Handshaker& handshaker() { return handshaker_; }
  [[nodiscard]] const RefusedKeys& refused_keys() const { return refused_keys_; }

 private:
  PathId agree_on_path(const Handshaker::Initiation& initiation, const PeerEndpoint& from);
  [[nodiscard]] bool is_superfluous(const Handshaker::Completion& completion, const Dial* dial,
                                    Clock::time_point now) const;
  KeyEntry* add_keys(const LinkKeys& link_keys, const PeerEndpoint& from, Clock::time_point now);
  void refuse_key(RefusedKey refused, const Address& sender, Clock::time_point now);

  PeeringEffects& effects_;
  Carrier& carrier_;
  KeyTable& keys_;
  NeighbourTable& neighbours_;
  Dials& dials_;
  Handshaker handshaker_;
  RefusedKeys refused_keys_;
};

}  // namespace mesagate::link
