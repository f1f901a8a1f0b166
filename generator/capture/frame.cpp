#include "generator/capture/frame.hpp"

#include <linux/if_ether.h>

namespace mesagate::generator {
namespace {

constexpr std::size_t kIpv4HeaderBytes = 20;
constexpr std::size_t kUdpHeaderBytes = 8;

/// Reads up to the IP header. False if the frame holds something else.
bool skip_link_header(LinkType link, WireReader& in) {
  if (link == LinkType::raw) return true;
  if (link == LinkType::loopback) {
    in.get_bytes(4);  // the address family, whose numbers differ between systems; the IP version tells as much
    return true;
  }
  if (link != LinkType::linux_cooked_2) in.get_bytes(link == LinkType::ethernet ? 12 : 14);
  auto type = in.get<std::uint16_t>();
  if (link == LinkType::linux_cooked_2) in.get_bytes(18);
  while (type == ETH_P_8021Q || type == ETH_P_8021AD || type == ETH_P_QINQ1) {
    in.get_bytes(2);
    type = in.get<std::uint16_t>();
  }
  return type == ETH_P_IP || type == ETH_P_IPV6;
}

/// Leaves only the IP packet's next `length` bytes to be read, without the padding or checksum of the frame.
void keep_next(WireReader& in, std::size_t length) {
  if (in.ok()) in = WireReader(in.rest().first(std::min(length, in.rest().size())));
}

// RFC 791, section 3.1.
Frame::Kind read_ipv4(std::uint8_t first_byte, WireReader& in, Frame& frame) {
  const std::size_t header_bytes = std::size_t{4} * (first_byte & 0xfU);
  in.get_bytes(1);
  const std::size_t total_bytes = in.get<std::uint16_t>();
  in.get_bytes(2);
  const bool fragment = (in.get<std::uint16_t>() & 0x3fffU) != 0;
  in.get_bytes(1);
  const auto protocol = in.get<std::uint8_t>();
  if (protocol != IPPROTO_UDP || header_bytes < kIpv4HeaderBytes || total_bytes < header_bytes)
    return Frame::Kind::not_udp;
  in.get_bytes(2);
  frame.source.ip = Ip::from_bytes(in.get_bytes(4));
  frame.destination.ip = Ip::from_bytes(in.get_bytes(4));
  in.get_bytes(header_bytes - kIpv4HeaderBytes);
  keep_next(in, total_bytes - header_bytes);
  return fragment ? Frame::Kind::fragment : Frame::Kind::udp;
}

// RFC 8200, sections 3 and 4.
Frame::Kind read_ipv6(WireReader& in, Frame& frame) {
  in.get_bytes(3);
  const auto payload_bytes = in.get<std::uint16_t>();
  auto next = in.get<std::uint8_t>();
  in.get_bytes(1);
  frame.source.ip = Ip::from_bytes(in.get_bytes(16));
  frame.destination.ip = Ip::from_bytes(in.get_bytes(16));
  keep_next(in, payload_bytes);
  while (in.ok() && (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_DSTOPTS)) {
    next = in.get<std::uint8_t>();
    in.get_bytes(6 + std::size_t{8} * in.get<std::uint8_t>());
  }
  if (next == IPPROTO_FRAGMENT)
    return in.get<std::uint8_t>() == IPPROTO_UDP ? Frame::Kind::fragment : Frame::Kind::not_udp;
  return next == IPPROTO_UDP ? Frame::Kind::udp : Frame::Kind::not_udp;
}

void read_udp(WireReader& in, Frame& frame) {
  frame.source.port = in.get<std::uint16_t>();
  frame.destination.port = in.get<std::uint16_t>();
  const std::size_t length = in.get<std::uint16_t>();
  in.get_bytes(2);
  in.require(length >= kUdpHeaderBytes);
  frame.payload = in.get_bytes(length - kUdpHeaderBytes);
}

}  // namespace

Frame decode_frame(LinkType link, Bytes bytes) {
  WireReader in(bytes);
  Frame frame;
  if (skip_link_header(link, in)) {
    frame.packet = in.rest();
    const auto first_byte = in.get<std::uint8_t>();
    if (first_byte >> 4U == 4) frame.kind = read_ipv4(first_byte, in, frame);
    if (first_byte >> 4U == 6) frame.kind = read_ipv6(in, frame);
  }
  if (frame.kind == Frame::Kind::udp) read_udp(in, frame);
  if (!in.ok()) frame.kind = Frame::Kind::truncated;
  return frame;
}

}  // namespace mesagate::generator
