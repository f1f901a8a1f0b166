// Carries each frame in a UDP datagram. Control frames have a socket of their own, so they never queue behind data.
#pragma once

#include "drivers/link/carrier.hpp"
#include "drivers/udp/udp_driver.hpp"

namespace mesagate::link {

class UdpCarrier final : public Carrier {
 public:
  /// Data frames leave from this driver's listener.
  explicit UdpCarrier(UdpDriver& udp) : udp_(udp) {}

  void send_control(Bytes frame, const PeerEndpoint& to) override;
  void send_probe(Bytes frame, const PeerEndpoint& to) override;
  void send_data(std::span<const DataFrame> frames, const PeerEndpoint& to, std::uint8_t dscp) override;
  [[nodiscard]] std::size_t overhead(const PeerEndpoint& to) const override;

  // Inside the link's control monitor.
  /// Without a socket, no control frame leaves.
  void set_control_socket(const UdpSocket* socket) { control_socket_ = socket; }
  ArpGuard& arp_guard() { return arp_guard_; }

 private:
  /// Returns 0 or an errno.
  int write_control(Bytes frame, const PeerEndpoint& to);

  // Inside the link's transmit monitor.
  UdpDriver& udp_;
  std::vector<TxDatagram> messages_;

  // Inside the link's control monitor.
  const UdpSocket* control_socket_ = nullptr;
  ArpGuard arp_guard_;
  BatchWriter writer_;
};

}  // namespace mesagate::link
