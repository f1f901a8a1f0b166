#include "net/netlink.hpp"

#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

namespace mesagate {
namespace {

/// What follows an item of `length` bytes. Netlink pads each to a multiple of four.
Bytes skip_item(Bytes bytes, std::size_t length) { return bytes.subspan(std::min(bytes.size(), (length + 3) / 4 * 4)); }

Descriptor open_netlink(int protocol, std::uint32_t groups, const char* what) {
  auto socket = Descriptor::checked(::socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol), what);
  const sockaddr_nl address{AF_NETLINK, 0, 0, groups};
  if (::bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw std::system_error(errno, std::generic_category(), what);
  }
  return socket;
}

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

std::optional<Ip> ip_in_attribute(Bytes value, std::uint32_t device) {
  if (value.size() != 4 && value.size() != 16) return std::nullopt;
  Ip ip = Ip::from_bytes(value);
  if (ip.is_link_local_v6()) ip.scope = device;
  return ip;
}

void NetlinkBody::append(Bytes more) {
  bytes_.insert(bytes_.end(), more.begin(), more.end());
  bytes_.resize((bytes_.size() + 3) / 4 * 4);
}

NetlinkBody& NetlinkBody::put_bytes(std::uint16_t type, Bytes value) {
  append(bytes_of_object(nlattr{static_cast<std::uint16_t>(sizeof(nlattr) + value.size()), type}));
  append(value);
  return *this;
}

NetlinkBody route_question(const Ip& destination, const Outbound& outbound, std::uint8_t dscp) {
  rtmsg header{};
  header.rtm_family = destination.is_v4() ? AF_INET : AF_INET6;
  header.rtm_tos = static_cast<std::uint8_t>(dscp << 2U);
  header.rtm_dst_len = static_cast<std::uint8_t>(8 * destination.raw().size());
  header.rtm_src_len = outbound.source ? header.rtm_dst_len : std::uint8_t{0};
  NetlinkBody body(header);
  body.put_bytes(RTA_DST, destination.raw());
  if (outbound.source) body.put_bytes(RTA_SRC, outbound.source->raw());
  body.put(RTA_OIF, outbound.device != 0 ? outbound.device : destination.scope).put(RTA_MARK, outbound.mark);
  return body;
}

NetlinkClient::NetlinkClient(int protocol, std::uint32_t groups)
    : socket_(open_netlink(protocol, groups, "cannot open a netlink socket")) {}

NetlinkClient::Answer NetlinkClient::ask(std::uint16_t type, const NetlinkBody& body) {
  if (const int error = send(type, NLM_F_REQUEST, body.bytes())) return {error};
  Answer answer;
  receive(answer);
  return answer.error == EAGAIN ? Answer{} : answer;
}

bool NetlinkClient::dump(std::uint16_t type, Bytes request, const std::function<void(Bytes)>& visit) {
  constexpr std::size_t kLargestDatagram = 32768;  // the kernel puts no more into one datagram of a dump
  buffer_.resize(kLargestDatagram);
  if (send(type, NLM_F_REQUEST | NLM_F_DUMP, request) != 0) return false;
  Answer entry;
  while (receive(entry) >= NLMSG_MIN_TYPE) visit(entry.body);
  return entry.error == 0;
}

bool NetlinkClient::read_notifications(const std::function<void(std::uint16_t, Bytes)>& visit) {
  constexpr int kMostAtOnce = 1024;
  bool whole = true;
  for (int count = 0; count < kMostAtOnce; ++count) {
    Answer answer;
    const std::uint16_t type = receive(answer);
    if (answer.error == EAGAIN) return whole;
    if (answer.error == 0) visit(type, answer.body);
    whole = whole && answer.error == 0;
  }
  return false;
}

int NetlinkClient::send(std::uint16_t type, std::uint16_t flags, Bytes body) {
  unread_ = {};
  const std::size_t size = sizeof(nlmsghdr) + body.size();
  if (size > buffer_.size()) return EMSGSIZE;
  const nlmsghdr header{static_cast<std::uint32_t>(size), type, flags, 0, 0};
  std::ranges::copy(body, std::ranges::copy(bytes_of_object(header), buffer_.begin()).out);
  return ::send(socket_.get(), buffer_.data(), size, 0) < 0 ? errno : 0;
}

std::uint16_t NetlinkClient::receive(Answer& answer) {
  int error = EBADMSG;
  if (unread_.empty()) {
    const ssize_t size = ::recv(socket_.get(), buffer_.data(), buffer_.size(), 0);
    if (size < 0) error = errno;
    if (size > 0) unread_ = Bytes(buffer_).first(static_cast<std::size_t>(size));
  }
  const auto header = header_of<nlmsghdr>(unread_);
  const std::size_t length = std::min<std::size_t>(header.nlmsg_len, unread_.size());
  if (length < sizeof header) {
    unread_ = {};
    answer = {error};
    return NLMSG_NOOP;
  }
  const Bytes body = unread_.first(length).subspan(sizeof header);
  unread_ = skip_item(unread_, length);
  const bool is_result = header.nlmsg_type == NLMSG_ERROR || header.nlmsg_type == NLMSG_DONE;
  answer = is_result ? Answer{std::max(0, -header_of<int>(body))} : Answer{0, body};
  return header.nlmsg_type;
}

bool dump_table(int protocol, std::uint16_t type, Bytes request, const std::function<void(Bytes)>& visit) try {
  return NetlinkClient(protocol).dump(type, request, visit);
} catch (const std::system_error&) {
  return false;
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
