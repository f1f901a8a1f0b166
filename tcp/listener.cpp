#include "tcp/listener.hpp"

#include <sys/socket.h>

#include "drivers/interface_driver.hpp"
#include "net/udp_socket.hpp"

namespace mesagate::tcp {
namespace {

constexpr int kAcceptsInOneTurn = 16;
constexpr std::chrono::milliseconds kAcceptPause{100};

// The interface has just bound the same address for UDP, so little else can be wrong.
void check_listening(int error, const Address& address) {
  if (error == 0) return;
  std::string advice;
  if (error == EADDRINUSE) {
    advice = fmt::format(
        "; another program holds the port, and 'ss -tlpn sport = :{}' shows which; or give the route 'tcp: false'",
        address.port);
  }
  if (error == EMFILE) advice = "; raise the hard limit on open files (ulimit -Hn, or LimitNOFILE= under systemd)";
  throw ListenError(fmt::format("cannot listen on TCP {}: {}{}", address.to_string(),
                                std::generic_category().message(error), advice));
}

int bind_and_listen(int socket, const Endpoint& endpoint) {
  const Address& address = endpoint.address;
  if (!address.ip.is_v4()) set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, address.ip.is_any() ? 0 : 1);
  set_option(socket, IPPROTO_IP, IP_FREEBIND, 1);  // the address may be tentative, or gone for a while
  if (endpoint.device != 0) {
    if (const int error = set_option(socket, SOL_SOCKET, SO_BINDTOIFINDEX, static_cast<int>(endpoint.device)))
      return error;
  }
  if (const int error = bind_socket(socket, address)) return error;
  return ::listen(socket, SOMAXCONN) == 0 ? 0 : errno;
}

}  // namespace

Endpoint Endpoint::of_socket(int socket) {
  return {local_address_of(socket), socket_option<std::uint32_t>(socket, SO_BINDTOIFINDEX)};
}

bool Endpoint::serves_as(const Endpoint& wanted) const {
  return address.port == wanted.address.port && address.ip.bytes == wanted.address.ip.bytes &&
         (device == wanted.device || (wanted.device == kMissingDevice && device != 0));
}

bool Endpoint::covers(const Endpoint& accepted) const {
  return address.port == accepted.address.port && address.ip.covers(accepted.address.ip) &&
         (device == 0 || accepted.device == 0 || device == accepted.device);
}

// Two sockets must listen on one port while a reload goes from 127.0.0.1:53 to :53. The permission ends with this
// function, so a second daemon is still told that the port is taken.
Descriptor listen_on(const Endpoint& endpoint, std::span<const int> neighbours) {
  Descriptor socket;
  check_listening(open_socket(endpoint.address.ip, socket), endpoint.address);
  const auto share_port = [&](int on) {
    for (const int neighbour : neighbours) set_option(neighbour, SOL_SOCKET, SO_REUSEPORT, on);
    if (!neighbours.empty()) set_option(socket.get(), SOL_SOCKET, SO_REUSEPORT, on);
  };
  share_port(1);
  const int error = bind_and_listen(socket.get(), endpoint);
  share_port(0);
  check_listening(error, endpoint.address);
  return socket;
}

Listener::Listener(Context& context, Descriptor socket, DescriptorShare& share, Accepted accepted)
    : log_(context.log),
      endpoint_(Endpoint::of_socket(socket.get())),
      socket_(context.io, std::move(socket), share),
      pause_(context.io),
      accepted_(std::move(accepted)) {
  check_listening(socket_.is_open() ? 0 : ENOMEM, endpoint_.address);
}

void Listener::serve(DriverId driver) {
  driver_ = driver;
  await_clients();
}

void Listener::drain(const Accepted& accepted) { accept(SOMAXCONN, accepted); }

// Without a descriptor or memory for a client, accepting again at once would spin. Clients wait in the kernel
// meanwhile.
void Listener::await_clients() {
  socket_.when_readable([this] {
    const int error = accept(kAcceptsInOneTurn, accepted_);
    if (error == 0 || error == EAGAIN) return await_clients();
    log_.warn("cannot accept on TCP {}: {}", endpoint_.address.to_string(), std::generic_category().message(error));
    pause_.at(Clock::now() + kAcceptPause, [this] { await_clients(); });
  });
}

// A client's socket inherits the options of the listener.
int Listener::accept(int most, const Accepted& accepted) {
  for (int count = 0; count < most; ++count) {
    sockaddr_in6 peer{};
    socklen_t length = sizeof peer;
    const int number =
        ::accept4(socket_.fd(), reinterpret_cast<sockaddr*>(&peer), &length, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (number >= 0) {
      accepted(Descriptor(number), {driver_, Address::from_socket(peer), local_address_of(number)});
    } else if (errno != ECONNABORTED) {
      return errno;
    }
  }
  return 0;
}

}  // namespace mesagate::tcp
