#include "router/health/carrier.hpp"

#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include "net/netlink.hpp"

namespace mesagate {
namespace {

/// Returns the body of the kernel's answer, or nothing if that is not of the type `answer_type`.
Blob ask_kernel(const Descriptor& socket, std::uint16_t type, Bytes body, std::uint16_t answer_type) {
  WireBuilder request;
  const nlmsghdr header{static_cast<std::uint32_t>(sizeof(nlmsghdr) + body.size()), type, NLM_F_REQUEST, 0, 0};
  request.put_bytes(bytes_of_object(header));
  request.put_bytes(body);
  if (::send(socket.get(), request.bytes.data(), request.bytes.size(), 0) < 0) return {};
  std::array<std::uint8_t, 1024> answer{};  // what is cut off a longer one is not needed
  const ssize_t size = ::recv(socket.get(), answer.data(), answer.size(), MSG_DONTWAIT);
  if (size < static_cast<ssize_t>(sizeof header) || header_of<nlmsghdr>(answer).nlmsg_type != answer_type) return {};
  return {answer.begin() + sizeof header, answer.begin() + size};
}

/// The size of the value must be a multiple of four.
void put_route_attribute(WireBuilder& message, std::uint16_t type, Bytes value) {
  const rtattr header{static_cast<std::uint16_t>(sizeof(rtattr) + value.size()), type};
  message.put_bytes(bytes_of_object(header));
  message.put_bytes(value);
}

Blob route_question(const Ip& destination, const Outbound& outbound) {
  rtmsg header{};
  header.rtm_family = destination.is_v4() ? AF_INET : AF_INET6;
  header.rtm_dst_len = static_cast<std::uint8_t>(8 * destination.raw().size());
  header.rtm_src_len = outbound.source ? header.rtm_dst_len : std::uint8_t{0};
  const std::uint32_t device = outbound.device != 0 ? outbound.device : destination.scope;
  WireBuilder message;
  message.put_bytes(bytes_of_object(header));
  put_route_attribute(message, RTA_DST, destination.raw());
  if (outbound.source) put_route_attribute(message, RTA_SRC, outbound.source->raw());
  put_route_attribute(message, RTA_OIF, bytes_of_object(device));
  put_route_attribute(message, RTA_MARK, bytes_of_object(outbound.mark));
  return std::move(message.bytes);
}

}  // namespace

bool lacks_carrier_towards(const Ip& destination, const Outbound& outbound) {
  constexpr unsigned kLowerUp = 1U << 16U;  // IFF_LOWER_UP, whose header clashes with <net/if.h>
  const Descriptor socket(::socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE));
  const Blob route = ask_kernel(socket, RTM_GETROUTE, route_question(destination, outbound), RTM_NEWROUTE);
  if (route.empty()) return false;
  ifinfomsg question{};
  question.ifi_index = header_of<int>(find_attribute(route, sizeof(rtmsg), RTA_OIF));
  const Blob device = ask_kernel(socket, RTM_GETLINK, bytes_of_object(question), RTM_NEWLINK);
  return !device.empty() && (header_of<ifinfomsg>(device).ifi_flags & kLowerUp) == 0;
}

}  // namespace mesagate
