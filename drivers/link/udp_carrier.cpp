#include "drivers/link/udp_carrier.hpp"

namespace mesagate::link {

void UdpCarrier::send_control(Bytes frame, const PeerEndpoint& to) {
  // The address that the neighbour knows us by may be gone. Then any other will do, and the neighbour follows us.
  if (write_control(frame, to) != 0 && !to.local.is_any() && !to.pinned) write_control(frame, {to.remote});
}

void UdpCarrier::send_probe(Bytes frame, const PeerEndpoint& to) {
  if (control_socket_ == nullptr) return;
  control_socket_->allow_fragments(false);
  write_control(frame, to);
  control_socket_->allow_fragments(true);
}

int UdpCarrier::write_control(Bytes frame, const PeerEndpoint& to) {
  constexpr std::uint8_t kNetworkControlTos = 0xc0;  // DSCP CS6, as RFC 4594 advises for routing protocols.
  if (control_socket_ == nullptr || !arp_guard_.admits(to.remote.ip)) return 0;
  arp_guard_.note_sent(*control_socket_, 1, frame.size());
  const std::array message{
      TxDatagram{.to = &to.remote, .from = &to.local, .payload = frame, .tos = kNetworkControlTos}};
  return writer_.write(*control_socket_, {}, message).error;
}

void UdpCarrier::send_data(std::span<const DataFrame> frames, const PeerEndpoint& to, std::uint8_t dscp) {
  const auto tos = static_cast<std::uint8_t>(dscp << 2U);
  messages_.clear();
  for (const DataFrame& frame : frames) {
    messages_.push_back(
        {.to = &to.remote, .from = &to.local, .payload = frame.bytes, .tos = tos, .counts_as = frame.records});
  }
  udp_.send_from_listener(messages_);
}

std::size_t UdpCarrier::overhead(const PeerEndpoint& to) const {
  constexpr std::size_t kIpv4AndUdpHeaders = 28;
  constexpr std::size_t kIpv6AndUdpHeaders = 48;
  return to.remote.ip.is_v4() ? kIpv4AndUdpHeaders : kIpv6AndUdpHeaders;
}

}  // namespace mesagate::link
