#include "daemon/admin/admin_endpoint.hpp"

#include <fmt/format.h>
#include <ifaddrs.h>
#include <sys/socket.h>

#include "config/yaml/problems.hpp"
#include "daemon/admin/pages.hpp"
#include "daemon/scope_exit.hpp"
#include "drivers/interface_driver.hpp"

namespace mesagate {
namespace {

void set_flag(int socket, int level, int option, bool on) {
  const int value = on ? 1 : 0;
  ::setsockopt(socket, level, option, &value, sizeof value);
}

/// Whether a device has this IPv6 address, even if it is still tentative.
bool is_assigned(const Ip& ip) {
  ifaddrs* first = nullptr;
  if (::getifaddrs(&first) != 0) return false;
  const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> all(first, ::freeifaddrs);
  for (const ifaddrs* one = first; one != nullptr; one = one->ifa_next) {
    if (one->ifa_addr == nullptr || one->ifa_addr->sa_family != AF_INET6) continue;
    if (Address::from_socket(*reinterpret_cast<const sockaddr_in6*>(one->ifa_addr)).ip == ip) return true;
  }
  return false;
}

/// `predecessor` is our own socket on the same port, or -1. Throws std::system_error.
Descriptor listen_on(const Address& address, int predecessor) {
  const bool ipv6 = !address.ip.is_v4();
  auto socket = Descriptor::checked(::socket(ipv6 ? AF_INET6 : AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket");
  set_flag(socket.get(), SOL_SOCKET, SO_REUSEADDR, true);
  // The kernel refuses to bind an address until duplicate address detection has ended. An address that no device has
  // is more likely a mistake, and stays an error.
  if (ipv6 && is_assigned(address.ip)) set_flag(socket.get(), IPPROTO_IPV6, IPV6_FREEBIND, true);
  // Two sockets must listen on one port while a reload goes from 127.0.0.1:9180 to :9180. The permission ends with this
  // function, so a second daemon is still told that the port is taken.
  const auto share_port = [predecessor, ours = socket.get()](bool on) {
    if (predecessor < 0) return;
    for (const int one : {predecessor, ours}) set_flag(one, SOL_SOCKET, SO_REUSEPORT, on);
  };
  share_port(true);
  const ScopeExit stop_sharing([&] { share_port(false); });
  sockaddr_in6 storage{};
  const socklen_t length = address.to_socket(storage, ipv6);
  if (::bind(socket.get(), reinterpret_cast<const sockaddr*>(&storage), length) != 0 ||
      ::listen(socket.get(), SOMAXCONN) != 0) {
    throw std::system_error(errno, std::generic_category());
  }
  return socket;
}

}  // namespace

AdminEndpoint::Change AdminEndpoint::prepare(const config::Config& config, Descriptor inherited) const {
  if (!config.admin) return {};
  const Address address = config.admin->address();
  if (address == address_) return {address, nullptr};
  try {
    const int predecessor = address_ && address_->port == address.port ? descriptor() : -1;
    Descriptor listener = inherited.valid() ? std::move(inherited) : listen_on(address, predecessor);
    return {address, std::make_unique<HttpServer>(std::move(listener), pages_, page_kind)};
  } catch (const std::system_error& error) {
    throw ListenError(config::locate(config.file, config.admin_position,
                                     fmt::format("cannot open the admin endpoint on TCP {}: {}",
                                                 config.admin->to_string(), error.code().message())));
  }
}

void AdminEndpoint::commit(Change change) noexcept {
  if (std::exchange(address_, change.address) == change.address) return;
  server_ = std::move(change.server);
  if (server_) server_->serve();
}

}  // namespace mesagate
