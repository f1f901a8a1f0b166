// A user's datagram on its way to a neighbour, and what decides which others it may share a frame with.
#pragma once

#include "drivers/link/order/stamp.hpp"
#include "packet/batch.hpp"
#include "packet/envelope.hpp"

namespace mesagate::link {

/// The top bit of a record's hops says that its DSCP is its route's, if the link has `marks`.
inline constexpr std::uint8_t kMarkedFlag = 0x80;

/// Only datagrams of one class share frames.
struct FrameClass {
  friend bool operator==(FrameClass, FrameClass) = default;

  Protection protect = Protection::none;
  TrafficClass traffic_class = TrafficClass::normal;
  std::uint8_t dscp = 0;
};

struct Outgoing {
  [[nodiscard]] std::size_t size() const { return envelope.size() + payload.size(); }
  [[nodiscard]] FrameClass frame_class() const {
    return {treatment.protect, Envelope::class_of(envelope), treatment.is_marked ? dscp_of(tos) : std::uint8_t{0}};
  }

  Bytes envelope{};
  Bytes payload{};
  std::uint8_t hops_left = 0;
  std::uint8_t tos = 0;
  LinkTreatment treatment{};
  /// When its route's `latency` is spent.
  Clock::time_point deadline = Clock::time_point::max();
  /// What the first gateway has given it, if it is in transit with a `latency`.
  std::optional<order::Place> place{};
};

}  // namespace mesagate::link
