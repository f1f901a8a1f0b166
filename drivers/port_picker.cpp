#include "drivers/port_picker.hpp"

#include <linux/inet_diag.h>
#include <linux/sock_diag.h>

#include <bit>
#include <fstream>
#include <sstream>

#include "net/netlink.hpp"

namespace mesagate {
namespace {

/// If a tenth of the ports is ready, this many draws find one 999 times in 1,000.
constexpr int kCandidates = 64;

}  // namespace

PortSet parse_port_list(const std::string& text) {
  PortSet ports;
  std::istringstream in(text);
  for (std::size_t first = 0; in >> first;) {
    std::size_t last = first;
    if (in.get() == '-') (in >> last).get();
    for (std::size_t port = first; port <= last && port < ports.size(); ++port) ports.set(port);
  }
  return ports;
}

PortSet read_reserved_ports() {
  std::string reserved;
  std::ifstream("/proc/sys/net/ipv4/ip_local_reserved_ports") >> reserved;
  return parse_port_list(reserved);
}

PortSet read_ephemeral_ports() {
  std::string first = "32768";  // the kernel's default, for a sandbox that hides /proc/sys
  std::string last = "60999";
  std::ifstream("/proc/sys/net/ipv4/ip_local_port_range") >> first >> last;
  return parse_port_list(first + "-" + last) & ~read_reserved_ports();
}

std::optional<PortSet> read_ports_in_use() {
  PortSet ports;
  const auto read = [&](std::uint8_t family) {
    const inet_diag_req_v2 all_sockets{family, IPPROTO_UDP, 0, 0, UINT32_MAX, {}};
    return dump_table(NETLINK_SOCK_DIAG, SOCK_DIAG_BY_FAMILY, bytes_of_object(all_sockets),
                      [&](Bytes socket) { ports.set(ntohs(header_of<inet_diag_msg>(socket).id.idiag_sport)); });
  };
  if (!read(AF_INET)) return std::nullopt;
  read(AF_INET6);  // which fails on a machine without IPv6
  return ports;
}

std::uint32_t ports_for_sessions(std::uint32_t available) { return available - std::min(available / 8, 1024U); }

// Other programs need ports that are free on all addresses at once. Sockets on several addresses, each drawing at
// random, would soon leave none. So the highest ports are spare, and sockets with a source address leave them alone.
void PortPicker::set(const PortSet& ephemeral, const PortSet& reserved) {
  std::uint32_t left = ports_for_sessions(static_cast<std::uint32_t>((ephemeral & ~reserved).count()));
  for (std::size_t port = 0; port < uses_.size(); ++port) {
    Use use = left != 0 ? Use::sessions : Use::spare;
    if (reserved[port]) use = Use::reserved;
    if (!ephemeral[port]) use = Use::none;
    if (use == Use::sessions) --left;
    uses_[port].store(use, std::memory_order_relaxed);
  }
  has_reserved_.store((ephemeral & reserved).any(), std::memory_order_relaxed);
}

std::optional<std::uint16_t> PortPicker::draw(int candidates, bool may_be_spare, Clock::time_point now) {
  constexpr int kMostHashes = 1 << 16;
  std::optional<std::pair<std::uint32_t, std::uint16_t>> best;
  for (int hashes = 0; hashes < kMostHashes && candidates > 0; ++hashes) {
    const std::uint64_t number = draws_.fetch_add(1, std::memory_order_relaxed);
    for (const std::uint16_t port : std::bit_cast<std::array<std::uint16_t, 4>>(hasher_(bytes_of_object(number)))) {
      const Use use = use_of(port);
      if (use != Use::sessions && (use != Use::spare || !may_be_spare)) continue;
      const std::uint32_t left = rest_left(port, now);
      if (left == 0 || (candidates == 1 && !best)) return port;
      if (!best || left < best->first) best = {left, port};
      --candidates;
    }
  }
  return best ? std::optional(best->second) : std::nullopt;
}

// Algorithm 2 of RFC 6056: draw at random until a port is free. Some ports are always left free, so that soon happens.
// Other programs' ports look as if they were ready, so after some failures any port will do.
int PortPicker::bind(const UdpSocket& socket, const std::optional<Ip>& source) {
  constexpr int kChoosyBinds = 32;
  constexpr int kMostBinds = 256;
  const auto now = Clock::now();
  for (int binds = 0; binds < kChoosyBinds + kMostBinds; ++binds) {
    const std::optional<std::uint16_t> port = draw(binds < kChoosyBinds ? kCandidates : 1, !source, now);
    if (!port) break;
    const int error = socket.bind({source.value_or(socket.any_ip()), *port});
    if (error == 0 && rest_left(*port, now) != 0) reused_early_.fetch_add(1, std::memory_order_relaxed);
    if (error == 0 || error == EADDRNOTAVAIL) return error;
  }
  return EAGAIN;
}

// A second more of rest is not worth the change, so under a flood, when no port gets to rest, the kernel's choice
// stays.
bool PortPicker::accepts(std::uint16_t port) {
  const auto now = Clock::now();
  const std::uint32_t left = rest_left(port, now);
  if (left == 0) return true;
  const std::optional<std::uint16_t> other = draw(kCandidates, true, now);
  const std::uint32_t others_left = other ? rest_left(*other, now) : left;
  if (others_left == 0 || others_left + 1 < left) return false;
  reused_early_.fetch_add(1, std::memory_order_relaxed);
  return true;
}

std::vector<std::uint16_t> PortPicker::list_resting(Clock::time_point now) const {
  std::vector<std::uint16_t> ports = resting.list(now);
  if (!kept.is_in_use()) return ports;
  const std::vector<std::uint16_t> of_clients = kept.resting.list(now);
  ports.insert(ports.end(), of_clients.begin(), of_clients.end());
  return ports;
}

}  // namespace mesagate
