#include "net/netlink.hpp"

#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

namespace mesagate {
namespace {

/// What follows an item of `length` bytes. Netlink pads each to a multiple of four.
Bytes skip_item(Bytes bytes, std::size_t length) { return bytes.subspan(std::min(bytes.size(), (length + 3) / 4 * 4)); }

bool concerns_devices(Bytes message) {
  const std::uint32_t parent = header_of<tcmsg>(message.subspan(sizeof(nlmsghdr))).tcm_parent;
  switch (header_of<nlmsghdr>(message).nlmsg_type) {
    case RTM_NEWLINK:
    case RTM_DELLINK:
    case RTM_NEWADDR:
    case RTM_DELADDR: return true;
    case RTM_NEWQDISC:
    case RTM_DELQDISC:
    case RTM_DELTFILTER: return TC_H_MAJ(parent) == TC_H_MAJ(TC_H_INGRESS) && parent != TC_H_ROOT;
    default: return false;
  }
}

}  // namespace

Bytes find_attribute(Bytes message, std::size_t header_size, std::uint16_t type) {
  for (Bytes rest = skip_item(message, header_size); !rest.empty();) {
    const auto attribute = header_of<nlattr>(rest);
    if (attribute.nla_len < sizeof attribute || attribute.nla_len > rest.size()) break;
    if (attribute.nla_type == type) return rest.first(attribute.nla_len).subspan(sizeof attribute);
    rest = skip_item(rest, attribute.nla_len);
  }
  return {};
}

bool dump_table(int protocol, std::uint16_t type, Bytes request, const std::function<void(Bytes)>& visit) {
  constexpr std::size_t kLargestAnswer = 32768;  // the kernel puts no more into one datagram of a dump
  const Descriptor socket(::socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, protocol));
  const nlmsghdr question{static_cast<std::uint32_t>(sizeof(nlmsghdr) + request.size()), type,
                          NLM_F_REQUEST | NLM_F_DUMP, 0, 0};
  WireBuilder out;
  out.put_bytes(bytes_of_object(question));
  out.put_bytes(request);
  if (::send(socket.get(), out.bytes.data(), out.bytes.size(), 0) < 0) return false;

  for (Blob buffer(kLargestAnswer);;) {
    const ssize_t size = ::recv(socket.get(), buffer.data(), buffer.size(), 0);
    if (size <= 0) return false;
    for (Bytes rest = Bytes(buffer).first(static_cast<std::size_t>(size)); !rest.empty();) {
      const auto header = header_of<nlmsghdr>(rest);
      if (header.nlmsg_len < sizeof header || header.nlmsg_len > rest.size()) return false;
      const Bytes body = rest.first(header.nlmsg_len).subspan(sizeof header);
      if (header.nlmsg_type == NLMSG_DONE || header.nlmsg_type == NLMSG_ERROR) return header_of<int>(body) >= 0;
      visit(body);
      rest = skip_item(rest, header.nlmsg_len);
    }
  }
}

Descriptor open_netlink(int protocol, std::uint32_t groups, const char* what) {
  auto socket = Descriptor::checked(::socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol), what);
  const sockaddr_nl address{AF_NETLINK, 0, 0, groups};
  if (::bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw std::system_error(errno, std::generic_category(), what);
  }
  return socket;
}

Descriptor watch_devices_and_addresses() {
  return open_netlink(NETLINK_ROUTE, RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_TC,
                      "cannot watch network devices and addresses");
}

bool take_notifications(int socket) {
  bool matters = false;
  for (std::array<std::uint8_t, 64> start{};;) {
    const bool has_message = ::recv(socket, start.data(), start.size(), 0) >= 0;
    if (!has_message && errno != ENOBUFS) return matters;
    matters = matters || !has_message || concerns_devices(start);
  }
}

}  // namespace mesagate
