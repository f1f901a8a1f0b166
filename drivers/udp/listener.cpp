#include "drivers/udp/listener.hpp"

#include <fcntl.h>
#include <net/if.h>

#include "net/steering.hpp"

namespace mesagate {
namespace {

constexpr int kListenerBufferBytes = 4 << 20;

std::string advice_for(int error, const Address& address) {
  switch (error) {
    case EADDRINUSE:
      return fmt::format("; another program holds the port, and 'ss -ulpn sport = :{}' shows which", address.port);
    case EACCES: return "; ports below 1024 need root or the capability CAP_NET_BIND_SERVICE";
    case EPERM: return "; before Linux 5.7, 'device' needs the capability CAP_NET_RAW";
    case EADDRNOTAVAIL:
      return "; this machine has no such address, and 'ip address' shows those it has; if it comes later, give the "
             "interface 'wait: true'";
    case ENODEV: return "; no route leads to the group, so name a 'device'";
    case EMFILE: return "; raise the hard limit on open files (ulimit -Hn, or LimitNOFILE= under systemd)";
    default: return "";
  }
}

[[noreturn]] void refuse_device(const std::string& name) {
  throw ListenError(fmt::format(
      "there is no network device '{}'; 'ip link' lists them; if it comes later, give the interface 'wait: true'",
      name));
}

void check(int error, const Address& address) {
  if (error == 0) return;
  throw ListenError(fmt::format("cannot listen on {}: {}{}", address.to_string(),
                                std::generic_category().message(error), advice_for(error, address)));
}

// For a second or so after an IPv6 address is added, the kernel checks it for duplicates and refuses to bind it. And a
// device that has been made anew has yet to get its link-local address. Both are bound ahead of time.
int bind_or_bind_early(const UdpSocket& socket, const Address& address, bool device_is_new) {
  const int error = socket.bind(address);
  if (error != EADDRNOTAVAIL || !socket.is_ipv6()) return error;
  if (!device_is_new && !LocalAddresses::read().value_or(LocalAddresses{}).is_own(address.ip)) return error;
  socket.prefer(IPPROTO_IPV6, IPV6_FREEBIND, 1);
  const int second_error = socket.bind(address);
  socket.prefer(IPPROTO_IPV6, IPV6_FREEBIND, 0);
  return second_error;
}

// An option that lets sockets share a port is set as late and as briefly as will do, or a second daemon could bind the
// port unnoticed. Only a group's port stays open to all, because responders such as Avahi need it too.
int bind_listener(const UdpSocket& socket, const Address& address, const config::Interface& interface,
                  const BindOptions& bind_options, bool device_is_new) {
  const bool yielded = bind_options.yielded != nullptr && bind_options.yielded->test(address.port);
  const bool shared = interface.group && !interface.is_link();
  if (bind_options.slot != 0) socket.prefer(SOL_SOCKET, SO_REUSEPORT, 1);
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, shared || bind_options.take_over || yielded ? 1 : 0);
  if (const int error = bind_or_bind_early(socket, address, device_is_new)) return error;
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, shared ? 1 : 0);
  if (bind_options.slots == 1) return 0;
  if (bind_options.slot == 0) return socket.set(SOL_SOCKET, SO_REUSEPORT, 1);
  return interface.is_link() ? steer_by_frame_type(socket) : steer_by_source(socket, bind_options.slots);
}

// A reply must come from the address that was asked. For one that only a `local` route covers, as on anycast servers,
// IPv6 allows that only with this option. A link needs the error instead, to notice that it has lost an address.
void reply_from_any_address(const UdpSocket& socket, const config::Interface& interface) {
  if (socket.is_ipv6() && !interface.is_link()) socket.prefer(IPPROTO_IPV6, IPV6_FREEBIND, 1);
}

// Only the first socket of the port joins, so each datagram comes once, though the kernel may steer it to another. A
// failure does not keep the other routes from starting, and the group is joined when a device or an address changes.
void join_own_address(const SocketEntry& entry, const config::Interface& interface, const BindOptions& bind_options,
                      Log& log) {
  entry.socket.report_destination();
  if (bind_options.slot != 0) return;
  const Ip& group = entry.bound.ip;
  const int error = join_group(entry.socket.fd(), group, group.scope != 0 ? group.scope : entry.options.device);
  if (error == 0 || error == EADDRINUSE) return;  // an adopted socket may be a member already
  log.warn("{} hears nothing, because it cannot join its group: {}{}", interface.name,
           std::generic_category().message(error), advice_for(error, entry.bound));
}

SocketEntryPtr adopt_listener(int descriptor, const Address& address, const config::Interface& interface) {
  auto entry = std::make_unique<SocketEntry>();
  entry->socket = UdpSocket(Descriptor(descriptor), !address.ip.is_v4());
  entry->bound = address;
  entry->options.device = entry->socket.device();
  entry->kernel_drops = entry->socket.kernel_drops();
  reply_from_any_address(entry->socket, interface);
  return entry;
}

SocketEntryPtr adopt_or_bind(const config::Interface& interface, const Address& address,
                             const BindOptions& bind_options, const SocketEntry* former, Log& log) {
  const ListenerName name{interface.name, address.port, bind_options.slot};
  if (bind_options.inherited != nullptr) {
    if (const auto kept = bind_options.inherited->extract(name))
      return adopt_listener(kept.mapped(), address, interface);
  }
  if (const auto running = bind_options.taken_over.find(name); running != bind_options.taken_over.end()) {
    const int copy = ::fcntl(running->second, F_DUPFD_CLOEXEC, 0);
    check(copy < 0 ? errno : 0, address);
    return adopt_listener(copy, address, interface);
  }
  auto entry = std::make_unique<SocketEntry>();
  entry->bound = address;
  UdpSocket& socket = entry->socket;
  check(socket.open(address.ip), address);
  const std::uint32_t device = entry->options.device = device_index(interface);
  if (device == 0 && !interface.device.empty()) refuse_device(interface.device);
  if (address.ip.scope == kMissingDevice) refuse_device(interface.listen.zone);
  if (device != 0) check(socket.bind_to_device(device), address);
  socket.report_tos();
  socket.hear_only_joined_groups();
  if (address.ip.is_any() || interface.group) socket.report_destination();
  const int buffer = socket.enlarge_buffers(kListenerBufferBytes);
  if (interface.group && bind_options.slot + 1 == bind_options.slots) {
    const auto& [group, source] = *interface.group;
    socket.prepare_to_send_to(group, interface.ttl);
    if (group.is_multicast()) check(join_group(socket.fd(), group, device, source), address);
  }
  if (!interface.is_link() || bind_options.slot == 0) socket.accept_trains();
  const bool device_is_new = former != nullptr && former->bound.ip.bytes == address.ip.bytes;
  check(bind_listener(socket, address, interface, bind_options, device_is_new), address);
  reply_from_any_address(socket, interface);
  if (buffer < kListenerBufferBytes && address.port == interface.listen.ports.first && bind_options.slot == 0) {
    log.warn(
        "the kernel caps the receive buffer of {} at {} bytes, so bursts may be lost; to lift it: sysctl -w "
        "net.core.rmem_max={}",
        interface.name, buffer, kListenerBufferBytes);
  }
  return entry;
}

}  // namespace

Ip bound_ip(const config::Interface& interface) {
  // On a wildcard, other senders could still get into a source-specific stream, by unicast or by broadcast.
  if (interface.group && interface.group->source) return interface.group->ip;
  const Ip& ip = interface.listen.ip;
  return ip == Ip::any_v6() && UdpSocket().open(ip) == EAFNOSUPPORT ? Ip::any_v4() : ip;
}

std::uint32_t device_index(const config::Interface& interface) {
  return interface.device.empty() ? 0 : ::if_nametoindex(interface.device.c_str());
}

// A trial bind knows best, because a `local` route or net.ipv4.ip_nonlocal_bind also makes an address usable.
std::string missing_for(const config::Interface& interface) {
  if (!interface.device.empty() && device_index(interface) == 0) return "device " + interface.device;
  const Ip& ip = interface.listen.ip;
  if (ip.scope == kMissingDevice) return "device " + interface.listen.zone;
  UdpSocket trial;
  const bool is_missing = trial.open(ip) == 0 && bind_or_bind_early(trial, {ip, 0}, false) == EADDRNOTAVAIL;
  return is_missing ? "address " + ip.to_string() : "";
}

bool still_serves(const SocketEntry& listener, const Address& address, const config::Interface& interface,
                  std::uint32_t device) {
  if (address.ip.scope == kMissingDevice) return listener.bound.ip.bytes == address.ip.bytes;
  const bool right_device = listener.options.device == device || (device == 0 && !interface.device.empty());
  return listener.bound == address && (right_device || address.ip.scope != 0);
}

SocketEntryPtr open_listener(const config::Interface& interface, const Address& address,
                             const BindOptions& bind_options, const SocketEntry* former, Log& log) {
  SocketEntryPtr entry = adopt_or_bind(interface, address, bind_options, former, log);
  if (interface.listens_on_group()) join_own_address(*entry, interface, bind_options, log);
  return entry;
}

}  // namespace mesagate
