#include "drivers/udp/upstream_socket.hpp"

namespace mesagate {
namespace {

constexpr int kUpstreamBufferBytes = 1 << 20;

int make_transparent(const UdpSocket& socket) {
  return socket.is_ipv6() ? socket.set(IPPROTO_IPV6, IPV6_TRANSPARENT, 1) : socket.set(IPPROTO_IP, IP_TRANSPARENT, 1);
}

// The socket that this one replaces still holds the port, and has SO_REUSEADDR set for the moment.
bool bind_beside(const UdpSocket& socket, const Address& address) {
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, 1);
  const bool bound = socket.bind(address) == 0;
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, 0);
  return bound;
}

/// While it lives, a new socket may bind beside those of its session that hold the client's port. Replies are told
/// apart only between sockets that are connected, and to different hosts, so no others are shared with.
class SiblingPortYield {
 public:
  explicit SiblingPortYield(const UpstreamRequest& request) {
    if (!request.options.is_connected() && request.options.accepts_from != UpstreamOptions::AcceptsFrom::nobody) return;
    for (const int sibling : request.siblings) {
      const std::optional<Address> peer = peer_of(sibling);
      if (!peer || *peer == request.host || local_address_of(sibling).port != request.client.port) continue;
      has_sibling_ = true;
      if (socket_option<int>(sibling, SO_REUSEADDR) == 0) changed_.push_back(sibling);
    }
    set(1);
  }
  SiblingPortYield(const SiblingPortYield&) = delete;
  SiblingPortYield& operator=(const SiblingPortYield&) = delete;
  ~SiblingPortYield() { set(0); }

  [[nodiscard]] bool has_sibling() const { return has_sibling_; }

 private:
  void set(int value) const {
    for (const int socket : changed_) ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &value, sizeof value);
  }

  bool has_sibling_ = false;
  std::vector<int> changed_;
};

int bind_as_client(const UdpSocket& socket, const UpstreamRequest& request, std::uint16_t port) {
  const Address& client = request.client;
  if (socket.is_ipv6() == client.ip.is_v4()) return EAFNOSUPPORT;
  if (const int error = make_transparent(socket)) return error;
  const SiblingPortYield yield(request);
  if (port != 0 && bind_beside(socket, {client.ip, port})) return 0;
  if (yield.has_sibling() && bind_beside(socket, client)) return 0;
  // The client's own port is taken if the client has another session from it, or runs on this machine.
  return socket.bind(client) == 0 ? 0 : socket.bind({client.ip, 0});
}

// The socket shares the sender's port with the group's listeners, and with the sender's sockets for other groups. It is
// connected so that it matches no answer: those must be routed on to the sender, and keep their own address too.
int speak_to_group_as_client(const UdpSocket& socket, const UpstreamRequest& request) {
  Address sender = request.client;
  if (socket.is_ipv6() == sender.ip.is_v4()) return EAFNOSUPPORT;
  if (sender.ip.is_link_local_v6()) sender.ip.scope = request.options.device;
  if (const int error = make_transparent(socket)) return error;
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, 1);
  socket.prepare_to_send_to(request.host.ip, request.options.ttl);
  const SiblingPortYield yield(request);
  if (const int error = socket.bind(sender) == 0 ? 0 : socket.bind({sender.ip, 0})) return error;
  return socket.connect(request.host);
}

// The port of a plain socket is left to the kernel if that can be, since only such a socket can serve another session.
int bind_as_gateway(const UdpSocket& socket, const UpstreamOptions& options, std::uint16_t port, PortPicker& ports) {
  const Address former{options.source.value_or(socket.any_ip()), port};
  if (port != 0 && !ports.is_reserved(port) && bind_beside(socket, former)) return 0;
  const bool is_plain = port == 0 && options == UpstreamOptions{} && !ports.has_reserved();
  return is_plain ? 0 : ports.bind(socket, options.source);
}

// All flows of the network have a socket on this port, each connected to its host so that it hears that host's errors.
int bind_to_fixed_port(const UdpSocket& socket, const UpstreamOptions& options) {
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, 1);
  return socket.bind({options.source.value_or(socket.any_ip()), options.fixed_port});
}

int bind_upstream(const UdpSocket& socket, const UpstreamRequest& request, std::uint16_t port, PortPicker& ports) {
  const UpstreamOptions& options = request.options;
  if (options.transparent) return bind_as_client(socket, request, port);
  return options.fixed_port != 0 ? bind_to_fixed_port(socket, options) : bind_as_gateway(socket, options, port, ports);
}

// An option that is added here must be set in UdpDriver::adopt_upstream() too, for the sockets of earlier releases.
void set_upstream_options(const UdpSocket& socket, const UpstreamOptions& options) {
  socket.report_tos();
  socket.accept_trains();
  socket.prefer(SOL_SOCKET, SO_RCVBUF, kUpstreamBufferBytes);
  if (options.hears_errors()) socket.report_errors();
  if (options.accepts_from != UpstreamOptions::AcceptsFrom::several_hosts) return;
  // An IPv6 socket must ask for the errors of its IPv4 hosts separately.
  socket.prefer(IPPROTO_IP, IP_RECVERR, 1);
  // What waits for a dead host to answer ARP could fill a send buffer of the default size, and stall the other hosts.
  socket.prefer(SOL_SOCKET, SO_SNDBUF, kUpstreamBufferBytes);
}

}  // namespace

int configure_upstream(const UdpSocket& socket, const UpstreamRequest& request, std::uint16_t port, PortPicker& ports) {
  const UpstreamOptions& options = request.options;
  set_upstream_options(socket, options);
  if (const int error = socket.steer(options.outbound())) return error;
  if (options.accepts_from == UpstreamOptions::AcceptsFrom::nobody) return speak_to_group_as_client(socket, request);
  if (options.accepts_from == UpstreamOptions::AcceptsFrom::anyone)
    socket.prepare_to_send_to(request.host.ip, options.ttl);
  if (options.keeps_client_port) {
    if (const int error = ports.kept.take(socket, request, Clock::now()); error != EADDRINUSE) return error;
  }
  if (const int error = bind_upstream(socket, request, port, ports)) return error;
  return options.is_connected() ? socket.connect(request.host) : 0;
}

bool means_no_route(int error) {
  switch (error) {
    case ENETUNREACH:
    case EHOSTUNREACH:
    case ENETDOWN:
    case ENODEV:
    case EACCES:  // a route of type prohibit
    case EINVAL:  // a route of type blackhole
    case EADDRNOTAVAIL:
    case EAFNOSUPPORT: return true;
    default: return false;
  }
}

int try_fixed_port(const Address& address, std::uint32_t device, bool may_be_ours) {
  UdpSocket socket;
  if (socket.open(address.ip) != 0 || socket.steer({.device = device}) != 0) return 0;
  socket.prefer(SOL_SOCKET, SO_REUSEADDR, may_be_ours ? 1 : 0);
  const int error = socket.bind(address);
  return error == EADDRNOTAVAIL ? 0 : error;
}

bool may_set_mark() {
  UdpSocket socket;
  return socket.open(Ip::any_v4()) != 0 || socket.steer({.mark = 1}) == 0;
}

bool may_be_transparent() {
  UdpSocket socket;
  return socket.open(Ip::any_v4()) != 0 || make_transparent(socket) == 0;
}

}  // namespace mesagate
