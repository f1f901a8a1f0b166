#include "net/kernel_tables.hpp"

#include <linux/rtnetlink.h>

#include <fstream>
#include <sstream>

#include "net/netlink.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {
namespace {

void add_address(Bytes message, LocalAddresses& into) {
  const auto header = header_of<ifaddrmsg>(message);
  const auto attribute = [&](std::uint16_t type) {
    return ip_in_attribute(find_attribute(message, sizeof header, type), header.ifa_index);
  };
  // On a point-to-point device IFA_ADDRESS is the other end, and IFA_LOCAL is ours.
  const auto own = attribute(IFA_LOCAL) ? attribute(IFA_LOCAL) : attribute(IFA_ADDRESS);
  if (!own || (header.ifa_flags & IFA_F_DADFAILED) != 0) return;
  into.assigned.insert(*own);
  into.of_device[header.ifa_index].insert(*own);
  if (const auto given = attribute(IFA_BROADCAST)) into.broadcast.insert(*given);
  // The last address of a subnet is a broadcast address even if none was given. A /31 has none (RFC 3021).
  if (own->is_v4() && header.ifa_prefixlen < 31)
    into.broadcast.insert(Ip::from(in_addr{own->v4().s_addr | htonl(UINT32_MAX >> header.ifa_prefixlen)}));
}

// A line for each device begins with its number. Its groups follow on indented lines, as words in hexadecimal.
bool read_ipv4_memberships(Memberships& into) {
  std::ifstream file("/proc/self/net/igmp");
  std::uint32_t device = 0;
  for (std::string line; std::getline(file, line);) {
    std::istringstream fields(line);
    if (!line.starts_with('\t')) {
      fields >> device;
    } else if (in_addr group{}; fields >> std::hex >> group.s_addr) {
      into.devices[Ip::from(group)].insert(device);
    }
  }
  return file.is_open();
}

// Each line has a device's number and name, and then a group as 32 hexadecimal digits.
bool read_ipv6_memberships(Memberships& into) {
  std::ifstream file("/proc/self/net/igmp6");
  for (std::string line; std::getline(file, line);) {
    std::uint32_t device = 0;
    std::string name;
    std::string text;
    std::istringstream(line) >> device >> name >> text;
    for (std::size_t colon = 4; colon < text.size(); colon += 5) text.insert(colon, ":");
    if (const auto group = Ip::parse(text)) into.devices[*group].insert(device);
  }
  return file.is_open();
}

/// True as well if the kernel cannot be asked.
bool has_local_route(const Ip& ip) try {
  NetlinkClient kernel(NETLINK_ROUTE);
  const Bytes route = kernel.ask(RTM_GETROUTE, route_question(ip, {})).body;
  return !route.empty() && header_of<rtmsg>(route).rtm_type == RTN_LOCAL;
} catch (const std::system_error&) {
  return true;
}

}  // namespace

// Netlink lists the groups of IPv4 only in recent kernels.
Memberships Memberships::read() {
  Memberships found;
  found.knows_ipv4 = read_ipv4_memberships(found);
  found.knows_ipv6 = read_ipv6_memberships(found);
  return found;
}

bool Memberships::lacks(const Ip& group, std::uint32_t device) const {
  if (!(group.is_v4() ? knows_ipv4 : knows_ipv6)) return false;
  const auto members = devices.find(group);
  return members == devices.end() || (device != 0 && !members->second.contains(device));
}

std::optional<LocalAddresses> LocalAddresses::read() {
  LocalAddresses found;
  const bool whole = dump_table(NETLINK_ROUTE, RTM_GETADDR, bytes_of_object(ifaddrmsg{}),
                                [&](Bytes message) { add_address(message, found); });
  return whole ? std::optional(std::move(found)) : std::nullopt;
}

// With net.ipv4.ip_nonlocal_bind, any address can be bound. The list of addresses lacks those that a `local` route
// gives the machine, and the main routing tables lack those of a VRF.
bool has_address(const Ip& ip, std::uint32_t device) {
  UdpSocket socket;
  if (socket.open(ip) != 0) return true;  // a shortage proves nothing
  if (socket.steer({.device = device}) == 0 && socket.bind({ip, 0}) == EADDRNOTAVAIL) return false;
  if (has_local_route(ip)) return true;
  const auto listed = LocalAddresses::read();
  return !listed || listed->is_own(ip);
}

bool has_route(const Address& destination, const Outbound& outbound) {
  UdpSocket socket;
  if (const int error = socket.open(destination.ip)) return error != EAFNOSUPPORT;  // a shortage proves nothing
  socket.prefer(SOL_SOCKET, SO_BROADCAST, 1);
  int error = socket.leave_by(outbound);
  if (error == 0) error = socket.connect(destination);
  return error == 0 || error == EAGAIN;  // which says that no local port is free
}

bool leaves_by_unplugged_device(const Ip& destination, const Outbound& outbound) try {
  constexpr unsigned kLowerUp = 1U << 16U;  // IFF_LOWER_UP, whose header clashes with <net/if.h>
  NetlinkClient kernel(NETLINK_ROUTE);
  const Bytes route = kernel.ask(RTM_GETROUTE, route_question(destination, outbound)).body;
  if (route.empty()) return false;
  ifinfomsg question{};
  question.ifi_index = header_of<int>(find_attribute(route, sizeof(rtmsg), RTA_OIF));
  const Bytes device = kernel.ask(RTM_GETLINK, NetlinkBody(question)).body;
  return !device.empty() && (header_of<ifinfomsg>(device).ifi_flags & kLowerUp) == 0;
} catch (const std::system_error&) {
  return false;
}

UnresolvedAddresses read_unresolved_addresses() {
  UnresolvedAddresses found;
  dump_table(NETLINK_ROUTE, RTM_GETNEIGH, bytes_of_object(ndmsg{}), [&](Bytes message) {
    const auto entry = header_of<ndmsg>(message);
    if ((entry.ndm_state & (NUD_INCOMPLETE | NUD_FAILED)) == 0) return;
    const auto device = static_cast<std::uint32_t>(entry.ndm_ifindex);
    if (const auto ip = ip_in_attribute(find_attribute(message, sizeof entry, NDA_DST), device))
      found[*ip] = entry.ndm_state == NUD_FAILED ? ArpState::failed : ArpState::asking;
  });
  return found;
}

}  // namespace mesagate
