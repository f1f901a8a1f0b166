#include "drivers/listener.hpp"

namespace mesagate {
namespace {

constexpr int kListenerBufferBytes = 4 << 20;

std::string advice_for(int error, const Address& address) {
  switch (error) {
    case EADDRINUSE:
      return fmt::format("; another program holds the port, and 'ss -ulpn sport = :{}' shows which", address.port);
    case EACCES: return "; ports below 1024 need root or the capability CAP_NET_BIND_SERVICE";
    case EADDRNOTAVAIL: return "; this machine has no such address, and 'ip address' shows those it has";
    case EMFILE: return "; raise the hard limit on open files (ulimit -Hn, or LimitNOFILE= under systemd)";
    default: return "";
  }
}

void check(int error, const Address& address) {
  if (error == 0) return;
  throw ListenError(fmt::format("cannot listen on {}: {}{}", address.to_string(),
                                std::generic_category().message(error), advice_for(error, address)));
}

// SO_REUSEADDR is set only for the moment of a take-over, or a second daemon could bind the port unnoticed.
int bind_listener(const UdpSocket& socket, const Address& address, bool take_over) {
  int error = socket.bind(address);
  if (error != EADDRINUSE || !take_over) return error;
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, 1);
  error = socket.bind(address);
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, 0);
  return error;
}

}  // namespace

Ip bound_ip(const config::Interface& interface) {
  const Ip& ip = interface.listen.ip;
  return ip == Ip::any_v6() && UdpSocket().open(ip) == EAFNOSUPPORT ? Ip::any_v4() : ip;
}

EndpointPtr open_listener(const config::Interface& interface, const Address& address, bool take_over, Log& log) {
  auto endpoint = std::make_unique<Endpoint>();
  endpoint->bound = address;
  UdpSocket& socket = endpoint->socket;
  check(socket.open(address.ip), address);
  socket.report_tos();
  socket.accept_trains();
  if (address.ip.is_any()) socket.report_destination();
  const int buffer = socket.enlarge_buffers(kListenerBufferBytes);
  check(bind_listener(socket, address, take_over), address);
  if (buffer < kListenerBufferBytes && address.port == interface.listen.ports.first) {
    log.warn(
        "the kernel caps the receive buffer of {} at {} bytes, so bursts may be lost; to lift it: sysctl -w "
        "net.core.rmem_max={}",
        interface.name, buffer, kListenerBufferBytes);
  }
  return endpoint;
}

}  // namespace mesagate
