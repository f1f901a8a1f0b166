#include "net/udp_socket.hpp"

#include <linux/errqueue.h>
#include <linux/sock_diag.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <netinet/udp.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace mesagate {
namespace {

using MemoryInfo = std::array<std::uint32_t, SK_MEMINFO_VARS>;

template <class Call>
int call_with(const UdpSocket& socket, const Address& address, Call call) {
  sockaddr_in6 storage{};
  const socklen_t length = address.to_socket(storage, socket.is_ipv6());
  return call(socket.fd(), reinterpret_cast<const sockaddr*>(&storage), length) == 0 ? 0 : errno;
}

// The kernel allows connecting a socket that another thread is reading. ThreadSanitizer takes the library's connect()
// for the making of a new descriptor, and would report a race.
int connect_in_use(int fd, const sockaddr* address, socklen_t size) {
  return static_cast<int>(::syscall(SYS_connect, fd, address, size));
}

int level_of(const Ip& ip) { return ip.is_v4() ? IPPROTO_IP : IPPROTO_IPV6; }

sockaddr_storage storage_of(const Ip& ip) {
  sockaddr_in6 address{};
  sockaddr_storage storage{};
  const socklen_t length = Address{ip}.to_socket(address, !ip.is_v4());
  std::memcpy(&storage, &address, length);
  return storage;
}

int set_for_group(int socket, const Ip& group, int option, const auto& value) {
  return ::setsockopt(socket, level_of(group), option, &value, sizeof value) == 0 ? 0 : errno;
}

// The types and codes are those of RFC 792 and RFC 1812, section 5.2.7.1.
IcmpError::Kind classify_icmp(std::uint8_t type, std::uint8_t code) {
  if (type == ICMP_TIME_EXCEEDED && code == ICMP_EXC_TTL) return IcmpError::Kind::unreachable;  // a routing loop
  if (type != ICMP_DEST_UNREACH || code == ICMP_FRAG_NEEDED) return IcmpError::Kind::harmless;
  const bool filtered = code == ICMP_NET_ANO || code == ICMP_HOST_ANO || code == ICMP_PKT_FILTERED;
  return filtered || code == ICMP_PORT_UNREACH ? IcmpError::Kind::refused : IcmpError::Kind::unreachable;
}

// RFC 4443, sections 3.1 and 3.3.
IcmpError::Kind classify_icmp6(std::uint8_t type, std::uint8_t code) {
  if (type == ICMP6_TIME_EXCEEDED && code == ICMP6_TIME_EXCEED_TRANSIT) return IcmpError::Kind::unreachable;
  if (type != ICMP6_DST_UNREACH) return IcmpError::Kind::harmless;
  const bool no_way = code == ICMP6_DST_UNREACH_NOROUTE || code == ICMP6_DST_UNREACH_ADDR;
  return no_way ? IcmpError::Kind::unreachable : IcmpError::Kind::refused;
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

int UdpSocket::connect(const Address& address) const { return call_with(*this, address, connect_in_use); }

int UdpSocket::disconnect() const {
  const sockaddr unspecified{AF_UNSPEC, {}};
  return connect_in_use(fd(), &unspecified, sizeof unspecified) == 0 ? 0 : errno;
}

int UdpSocket::steer(const Outbound& outbound) const {
  if (const int error = outbound.device != 0 ? bind_to_device(outbound.device) : 0) return error;
  return outbound.mark != 0 ? set(SOL_SOCKET, SO_MARK, outbound.mark) : 0;
}

int UdpSocket::leave_by(const Outbound& outbound) const {
  if (const int error = steer(outbound)) return error;
  const int error = outbound.source ? bind({*outbound.source, 0}) : 0;
  return error == EADDRINUSE ? EAGAIN : error;  // which is how connect() says that no port is free
}

int UdpSocket::reconnect(const Address& address, const Outbound& outbound) const {
  if (UdpSocket trial; trial.open(address.ip) == 0) {
    if (const int error = trial.leave_by(outbound)) return error;
    if (const int error = trial.connect(address)) return error;
  }
  // Disconnecting gives up a port that the kernel chose, but not one that was asked for; then the bind fails
  // harmlessly.
  const std::uint16_t port = local_address().port;
  if (const int error = disconnect()) return error;
  static_cast<void>(bind({outbound.source.value_or(any_ip()), port}));
  // Disconnecting also takes the socket off its device.
  if (const int error = outbound.device != 0 ? bind_to_device(outbound.device) : 0) return error;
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

void UdpSocket::report_destination_port() const {
  ipv6_ ? prefer(IPPROTO_IPV6, IPV6_RECVORIGDSTADDR, 1) : prefer(IPPROTO_IP, IP_RECVORIGDSTADDR, 1);
}

void UdpSocket::accept_trains() const { prefer(SOL_UDP, UDP_GRO, 1); }

void UdpSocket::report_errors() const {
  ipv6_ ? prefer(IPPROTO_IPV6, IPV6_RECVERR, 1) : prefer(IPPROTO_IP, IP_RECVERR, 1);
}

std::optional<IcmpError> UdpSocket::next_error() const {
  alignas(cmsghdr) std::array<std::uint8_t, 256> controls{};
  sockaddr_in6 destination{};
  msghdr header{&destination, sizeof destination, nullptr, 0, controls.data(), controls.size(), 0};
  if (::recvmsg(fd(), &header, MSG_ERRQUEUE | MSG_DONTWAIT) < 0) return std::nullopt;
  IcmpError found{.destination = Address::from_socket(destination)};
  for (cmsghdr* control = CMSG_FIRSTHDR(&header); control != nullptr; control = CMSG_NXTHDR(&header, control)) {
    if (control->cmsg_type != (ipv6_ ? IPV6_RECVERR : IP_RECVERR)) continue;
    sock_extended_err error{};
    std::memcpy(&error, CMSG_DATA(control), sizeof error);
    if (error.ee_origin == SO_EE_ORIGIN_ICMP) found.kind = classify_icmp(error.ee_type, error.ee_code);
    if (error.ee_origin == SO_EE_ORIGIN_ICMP6) found.kind = classify_icmp6(error.ee_type, error.ee_code);
  }
  return found;
}

// Routers never fragment IPv6, so for it only the gateway's own fragmenting is at stake.
void UdpSocket::allow_fragments(bool allowed) const {
  prefer(IPPROTO_IP, IP_MTU_DISCOVER, allowed ? IP_PMTUDISC_DONT : IP_PMTUDISC_DO);
  if (ipv6_) prefer(IPPROTO_IPV6, IPV6_MTU_DISCOVER, allowed ? IPV6_PMTUDISC_WANT : IPV6_PMTUDISC_DO);
}

void UdpSocket::hear_only_joined_groups() const {
  prefer(IPPROTO_IP, IP_MULTICAST_ALL, 0);
  if (ipv6_) prefer(IPPROTO_IPV6, IPV6_MULTICAST_ALL, 0);
}

int join_group(int socket, const Ip& group, std::uint32_t device, const std::optional<Ip>& source) {
  if (!source) return set_for_group(socket, group, MCAST_JOIN_GROUP, group_req{device, storage_of(group)});
  return set_for_group(socket, group, MCAST_JOIN_SOURCE_GROUP,
                       group_source_req{device, storage_of(group), storage_of(*source)});
}

int leave_group(int socket, const Ip& group, std::uint32_t device) {
  return set_for_group(socket, group, MCAST_LEAVE_GROUP, group_req{device, storage_of(group)});
}

// Routers never pass a link-local group on, and there protocols such as mDNS expect the full hop limit. Any other
// group has the kernel's default of 1, and so stays on its segment too.
void set_multicast_ttl(int socket, const Ip& group, std::optional<std::uint8_t> ttl) {
  const bool link_local = group.is_v4() ? ntohl(group.v4().s_addr) >> 8U == 0xe00000 : (group.bytes[1] & 0x0fU) == 2;
  const int hops = ttl.value_or(link_local ? 255 : 1);
  set_for_group(socket, group, group.is_v4() ? IP_MULTICAST_TTL : IPV6_MULTICAST_HOPS, hops);
}

void UdpSocket::prepare_to_send_to(const Ip& group, std::optional<std::uint8_t> ttl) const {
  if (!group.is_multicast()) return prefer(SOL_SOCKET, SO_BROADCAST, 1);
  prefer(level_of(group), group.is_v4() ? IP_MULTICAST_LOOP : IPV6_MULTICAST_LOOP, 0);
  set_multicast_ttl(fd(), group, ttl);
}

double UdpSocket::send_buffer_fill() const {
  const auto memory = socket_option<MemoryInfo>(fd(), SO_MEMINFO);
  return static_cast<double>(memory[SK_MEMINFO_WMEM_ALLOC]) / std::max(memory[SK_MEMINFO_SNDBUF], 1U);
}

std::uint32_t UdpSocket::device() const { return socket_option<std::uint32_t>(fd(), SO_BINDTOIFINDEX); }

int UdpSocket::enlarge_buffers(int bytes) const {
  if (set(SOL_SOCKET, SO_RCVBUFFORCE, bytes) != 0) prefer(SOL_SOCKET, SO_RCVBUF, bytes);
  if (set(SOL_SOCKET, SO_SNDBUFFORCE, bytes) != 0) prefer(SOL_SOCKET, SO_SNDBUF, bytes);
  return socket_option<int>(fd(), SO_RCVBUF) / 2;  // the kernel doubles the figure for its own overhead
}

Address local_address_of(int socket) {
  sockaddr_in6 storage{};
  socklen_t length = sizeof storage;
  ::getsockname(socket, reinterpret_cast<sockaddr*>(&storage), &length);
  return Address::from_socket(storage);
}

std::optional<Address> peer_of(int socket) {
  sockaddr_in6 storage{};
  socklen_t length = sizeof storage;
  if (::getpeername(socket, reinterpret_cast<sockaddr*>(&storage), &length) != 0) return std::nullopt;
  return Address::from_socket(storage);
}

std::uint32_t UdpSocket::kernel_drops() const { return socket_option<MemoryInfo>(fd(), SO_MEMINFO)[SK_MEMINFO_DROPS]; }

}  // namespace mesagate
