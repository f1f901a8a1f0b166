// One process's or monitor's way into the Tap, which it alone uses. While no capture runs it costs the load in is_on().
// It keeps a copy of the selections, so that datagrams which no capture wants enter no monitor.
#pragma once

#include "packet/batch.hpp"
#include "packet/capture/tap.hpp"

namespace mesagate::capture {

class TapPoint {
 public:
  /// A datagram of the batch that a lane has in hand. It is written only once it is known whether the lane drops it.
  struct Arrival {
    Packet packet{};
    Datagram datagram{};
    bool is_new = true;  // otherwise it was written before it was held, and is written again only if it is dropped
  };

  /// Without a tap it is never on. `driver` is the one whose datagrams it sees, unless it is a lane's.
  explicit TapPoint(Tap* tap = nullptr, DriverId driver = {}) : tap_(tap), driver_(driver) {}

  /// Only while this holds may the other functions be called, but for the last.
  [[nodiscard]] bool is_on() {
    const std::uint64_t generation = tap_ != nullptr ? tap_->generation() : 0;
    if (generation != generation_) [[unlikely]]
      follow(generation);
    return generation != 0;
  }
  [[nodiscard]] DriverId driver() const { return driver_; }
  [[nodiscard]] bool wants(const Packet& packet) const;

  /// Describes a datagram as it has been read. For one from a host, it leaves out the client and our own address.
  [[nodiscard]] Packet describe(DriverId driver, const Datagram& datagram) const;
  /// Describes what crosses a link, from its envelope and the payload behind that.
  [[nodiscard]] Packet describe_record(DriverId driver, Bytes record, bool has_trailer) const;
  /// Lets describe_record() name the client of the replies to this record, if it is a request that `self` passes on.
  void learn_from(Bytes record, GatewayId self) const;
  /// The address that the socket sends to `peer` from. It is all zeros if the socket is -1.
  Address address_of(int socket, const Address& peer);

  /// Keeps the packet until commit(), if a capture wants it.
  void add(const Packet& packet);
  void commit();
  /// Adds and commits. If it is the drop of an arrival, it marks that instead.
  void write(const Packet& packet);
  void skip(std::uint64_t count) const { tap_->skip(count); }

  std::vector<Arrival>& arrivals() { return arrivals_; }
  /// Marks arrivals as dropped. It does nothing if is_on() has not held for their batch.
  void mark(std::span<const Datagram> datagrams, Drop drop);

 private:
  void follow(std::uint64_t generation);
  Arrival* find_arrival(const Datagram& datagram);

  Tap* tap_;
  DriverId driver_;
  std::uint64_t generation_ = 0;
  std::vector<Selection> selections_;
  std::vector<Packet> added_;
  std::vector<Arrival> arrivals_;
  std::map<Ip, Ip> sources_;  // the kernel's choice for each peer
};

/// Gives the packet the addresses of a flow's client side, in the order of the direction.
void set_ends(Packet& packet, const FlowEnds& ends, Direction direction);

}  // namespace mesagate::capture
