#include "tcp/dial.hpp"

#include <netinet/in.h>
#include <sys/socket.h>

#include "net/udp_socket.hpp"
#include "packet/proxy_header.hpp"

namespace mesagate::tcp {
namespace {

int leave_by(int socket, const Outbound& outbound) {
  if (outbound.device != 0) {
    if (const int error = set_option(socket, SOL_SOCKET, SO_BINDTOIFINDEX, static_cast<int>(outbound.device)))
      return error;
  }
  return outbound.mark != 0 ? set_option(socket, SOL_SOCKET, SO_MARK, static_cast<int>(outbound.mark)) : 0;
}

// The port is left to connect(), which can give the same one out again towards other hosts.
int bind_source(int socket, const Ip& source) {
  set_option(socket, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
  return bind_socket(socket, {source, 0});
}

int bind_as_client(int socket, const Ip& client, const Ip& host) {
  if (client.is_v4() != host.is_v4()) return EAFNOSUPPORT;
  const int error = host.is_v4() ? set_option(socket, IPPROTO_IP, IP_TRANSPARENT, 1)
                                 : set_option(socket, IPPROTO_IPV6, IPV6_TRANSPARENT, 1);
  return error != 0 ? error : bind_source(socket, client);
}

EventName result_of(int error) {
  switch (error) {
    case 0: return "tcp.connects.done";
    case ECONNREFUSED: return "tcp.connects.refused";
    case ETIMEDOUT: return "tcp.connects.timed_out";
    case EHOSTUNREACH:
    case ENETUNREACH: return "tcp.connects.unreachable";
    default: return "tcp.connects.failed";
  }
}

}  // namespace

Dial::Dial(Context& context, const Flow& flow, const HostChoice& host, std::optional<std::uint8_t> dscp, Done done)
    : context_(context), host_(host.address), done_(std::move(done)), timer_(context.io) {
  using enum config::ClientAddress;
  if (host.client_address == proxy_v2 || host.client_address == proxy_v2_first)
    header_ = proxy_header(flow.client, flow.local, Transport::tcp);
  if (const int error = connect(flow, host, dscp)) {
    timer_.at(Clock::now(), [this, error] { finish(error); });
    return;
  }
  timer_.at(Clock::now() + kTimeout, [this] { finish(outcome().value_or(ETIMEDOUT)); });
  await_outcome();
}

int Dial::connect(const Flow& flow, const HostChoice& host, std::optional<std::uint8_t> dscp) {
  if (!context_.descriptors.has_room_for(1)) return EMFILE;
  Descriptor socket;
  if (const int error = open_socket(host_.ip, socket)) return error;
  if (socket.get() >= context_.descriptors.below) return EMFILE;
  const UpstreamOptions& options = host.socket;
  if (const int error = leave_by(socket.get(), options.outbound())) return error;
  if (options.transparent) {
    if (const int error = bind_as_client(socket.get(), flow.client.ip, host_.ip)) return error;
  } else if (options.source) {
    if (const int error = bind_source(socket.get(), *options.source)) return error;
  }
  if (dscp) set_dscp(socket.get(), *dscp);
  if (const int error = begin_connect(socket.get(), host_)) return error;
  socket_ = Socket(context_.io, std::move(socket), context_.descriptors);
  return socket_.is_open() ? 0 : ENOMEM;
}

void Dial::await_outcome() {
  socket_.when_writable([this] {
    const std::optional<int> error = outcome();
    error ? finish(*error) : await_outcome();
  });
}

std::optional<int> Dial::outcome() const {
  if (const int error = socket_option<int>(socket_.fd(), SO_ERROR)) return error;
  if (!peer_of(socket_.fd())) return std::nullopt;
  // A socket connects to itself if the kernel gives it the very port, on this machine, that nobody listens on.
  if (local_address_of(socket_.fd()) == host_) return ECONNREFUSED;
  return header_.empty() ? 0 : socket_.send(header_).error;  // an empty socket takes so few bytes whole
}

void Dial::finish(int error) {
  context_.count(result_of(error));
  timer_.cancel();
  if (error != 0) socket_.reset();
  socket_.when_writable([] {});  // a wait may still be pending, and must not call this object
  std::exchange(done_, nullptr)(std::move(socket_), error);
}

}  // namespace mesagate::tcp
