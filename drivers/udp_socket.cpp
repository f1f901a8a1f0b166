#include "drivers/udp_socket.hpp"

#include <linux/sock_diag.h>
#include <netinet/udp.h>

namespace mesagate {
namespace {

template <class Call>
int call_with(const UdpSocket& socket, const Address& address, Call call) {
  sockaddr_in6 storage{};
  const socklen_t length = address.to_socket(storage, socket.is_ipv6());
  return call(socket.fd(), reinterpret_cast<const sockaddr*>(&storage), length) == 0 ? 0 : errno;
}

template <class Value>
Value socket_option(int fd, int option) {
  Value value{};
  socklen_t length = sizeof value;
  ::getsockopt(fd, SOL_SOCKET, option, &value, &length);
  return value;
}

}  // namespace

int UdpSocket::open(const Ip& ip) {
  ipv6_ = !ip.is_v4();
  const int number = ::socket(ipv6_ ? AF_INET6 : AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (number < 0) return errno;
  descriptor_ = Descriptor(number);
  return ipv6_ ? set(IPPROTO_IPV6, IPV6_V6ONLY, ip.is_any() ? 0 : 1) : 0;
}

int UdpSocket::bind(const Address& address) const { return call_with(*this, address, ::bind); }

int UdpSocket::connect(const Address& address) const { return call_with(*this, address, ::connect); }

int UdpSocket::reconnect(const Address& address) const {
  // Disconnecting gives up a port that the kernel chose, but not one that was asked for; then the bind fails
  // harmlessly.
  const std::uint16_t port = local_address().port;
  const sockaddr unspecified{AF_UNSPEC, {}};
  if (::connect(fd(), &unspecified, sizeof unspecified) != 0) return errno;
  static_cast<void>(bind({ipv6_ ? Ip::any_v6() : Ip::any_v4(), port}));
  return connect(address);
}

void UdpSocket::report_tos() const {
  prefer(IPPROTO_IP, IP_RECVTOS, 1);
  if (ipv6_) prefer(IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
}

void UdpSocket::report_destination() const {
  prefer(IPPROTO_IP, IP_PKTINFO, 1);
  if (ipv6_) prefer(IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
}

void UdpSocket::accept_trains() const { prefer(SOL_UDP, UDP_GRO, 1); }

int UdpSocket::enlarge_buffers(int bytes) const {
  if (set(SOL_SOCKET, SO_RCVBUFFORCE, bytes) != 0) prefer(SOL_SOCKET, SO_RCVBUF, bytes);
  if (set(SOL_SOCKET, SO_SNDBUFFORCE, bytes) != 0) prefer(SOL_SOCKET, SO_SNDBUF, bytes);
  return socket_option<int>(fd(), SO_RCVBUF) / 2;  // the kernel doubles the figure for its own overhead
}

Address UdpSocket::local_address() const {
  sockaddr_in6 storage{};
  socklen_t length = sizeof storage;
  ::getsockname(fd(), reinterpret_cast<sockaddr*>(&storage), &length);
  return Address::from_socket(storage);
}

std::uint32_t UdpSocket::kernel_drops() const {
  return socket_option<std::array<std::uint32_t, SK_MEMINFO_VARS>>(fd(), SO_MEMINFO)[SK_MEMINFO_DROPS];
}

}  // namespace mesagate
