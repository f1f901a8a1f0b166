#include "drivers/channel.hpp"

#include <fstream>

namespace mesagate {
namespace {

constexpr int kChannelBufferBytes = 1 << 20;

int make_transparent(const UdpSocket& socket) {
  return socket.is_ipv6() ? socket.set(IPPROTO_IPV6, IPV6_TRANSPARENT, 1) : socket.set(IPPROTO_IP, IP_TRANSPARENT, 1);
}

// The client's own port is taken if the client has another session from it, or runs on this machine.
int bind_as_client(const UdpSocket& socket, const Address& client) {
  if (socket.is_ipv6() == client.ip.is_v4()) return EAFNOSUPPORT;
  if (const int error = make_transparent(socket)) return error;
  return socket.bind(client) == 0 ? 0 : socket.bind({client.ip, 0});
}

}  // namespace

int aim_channel(const UdpSocket& socket, const ChannelRequest& request, std::uint16_t port) {
  const ChannelStyle& style = request.style;
  socket.report_tos();
  socket.accept_trains();
  socket.prefer(SOL_SOCKET, SO_RCVBUF, kChannelBufferBytes);
  if (const int error = style.device != 0 ? socket.bind_to_device(style.device) : 0) return error;
  if (const int error = style.transparent ? bind_as_client(socket, request.client) : 0) return error;
  if (port != 0 && !style.transparent) static_cast<void>(socket.bind({socket.any_ip(), port}));
  if (style.hears == ChannelStyle::Hears::host_and_port) return socket.connect(request.host);
  if (style.hears == ChannelStyle::Hears::host) socket.report_errors();
  if (style.hears == ChannelStyle::Hears::anyone) socket.prepare_to_send_to(request.host.ip);
  return 0;
}

bool means_no_route(int error, const ChannelStyle& style) {
  if (style.transparent) return false;  // the client's address may be the cause
  switch (error) {
    case ENETUNREACH:
    case EHOSTUNREACH:
    case ENETDOWN:
    case EACCES:  // a route of type prohibit, or a broadcast address
    case EINVAL:  // a route of type blackhole
    case EADDRNOTAVAIL:
    case EAFNOSUPPORT: return true;
    default: return false;
  }
}

bool may_be_transparent() {
  UdpSocket socket;
  return socket.open(Ip::any_v4()) != 0 || make_transparent(socket) == 0;
}

std::uint32_t ephemeral_ports() {
  std::uint32_t first = 32768;
  std::uint32_t last = 60999;
  std::ifstream("/proc/sys/net/ipv4/ip_local_port_range") >> first >> last;
  return last - first + 1;
}

}  // namespace mesagate
