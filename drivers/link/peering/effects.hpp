// What Peering and its parts tell the rest of the driver.
#pragma once

#include "drivers/link/compression.hpp"
#include "drivers/link/path/adjacency.hpp"

namespace mesagate::link {

class PeeringEffects {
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
  /// The key is new among the refused ones.
  virtual void note_refused_key(const RefusedKey& refused) = 0;

 protected:
  ~PeeringEffects() = default;
};

}  // namespace mesagate::link
