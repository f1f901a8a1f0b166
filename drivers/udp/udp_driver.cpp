#include "drivers/udp/udp_driver.hpp"

#include <poll.h>

#include "drivers/udp/listener.hpp"
#include "drivers/udp/upstream_socket.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr auto kSendTimeout = 1s;
constexpr int kRetryPeriodMs = 5;
// Each driver numbers its upstream sockets in a range of its own, so that an id is unique in the whole gateway.
constexpr unsigned kUpstreamNumberBits = 40;

UpstreamResult failure(int error, const UpstreamOptions& options = {}) {
  // For a transparent socket, the client's address may be the cause.
  if (means_no_route(error) && !options.transparent) return {.drop_reason = DropReason::unreachable, .error = error};
  return {.drop_reason = error == EMFILE || error == ENFILE ? DropReason::descriptor_limit : DropReason::socket_error,
          .error = error};
}

/// Gives up the port that the kernel chose. What was sent to it may still turn up in the socket, and will be dropped.
int give_up_port(SocketEntry& entry) {
  if (!std::exchange(entry.reports_port, true)) entry.socket.report_destination_port();
  return entry.socket.disconnect();
}

// A port that was chosen is shared with other flows, and says nothing about the right port under other options.
std::uint16_t port_to_carry_over(const SocketEntry& old, const UpstreamOptions& wanted) {
  const bool was_chosen = old.has_client_port || old.options.fixed_port != 0;
  return was_chosen || old.options.keeps_client_port != wanted.keeps_client_port ? 0 : old.socket.local_address().port;
}

}  // namespace

UdpDriver::UdpDriver(const DriverContext& context, DriverId id, std::string name, RxDecoder* decoder)
    : context_(context),
      id_(id),
      name_(std::move(name)),
      last_upstream_(static_cast<std::uint64_t>(id) << kUpstreamNumberBits),
      receiver_(context, id, decoder),
      monitor_("udp driver", context, id, decoder != nullptr),
      background_(fork_service({.name = "bg " + name_}, [this] { run_background(); })) {
  context_.tap->add_driver(id_, name_);
}

UdpDriver::~UdpDriver() {
  receiver_.stop({});
  context_.tap->remove_driver(id_);
  auto in = monitor_.enter();
  for (const auto& [id, upstream] : in->upstreams()) rest_port(*upstream);
}

void UdpDriver::send(TxBatch& batch, std::vector<RouteFailure>& route_failures) {
  auto in = monitor_.enter();
  in->send(batch, route_failures);
  if (in->needs_background()) in.notify(in->blockage);
}

void UdpDriver::send_from_listener(std::span<const TxDatagram> messages) {
  auto in = monitor_.enter();
  in->transmit(*in->listeners().begin()->second, messages);
  if (in->needs_background()) in.notify(in->blockage);
}

UpstreamResult UdpDriver::open_upstream(const UpstreamRequest& request) {
  // Only a plain socket on a port of the kernel's choice gives that port up when it is disconnected.
  const bool reusable = request.options == UpstreamOptions{} && !context_.ports.has_reserved();
  if (const auto reused = reusable ? reuse_upstream(request) : std::nullopt) return *reused;
  UdpSocket socket;
  if (const int error = socket.open(request.host.ip)) return failure(error, request.options);
  if (socket.fd() >= context_.upstream_descriptor_limit) return failure(EMFILE);
  if (const int error = configure_upstream(socket, request, 0, context_.ports)) return failure(error, request.options);
  SocketEntryPtr entry = make_entry(std::move(socket), request);
  entry->has_had_one_host = request.options.is_connected();
  // Where descriptors run short, none is kept that another driver could need.
  entry->reusable = reusable && entry->socket.fd() < context_.upstream_descriptor_limit / 2;
  if (const int error = reusable ? leave_resting_port(*entry, request.host) : 0) return failure(error);
  return add_upstream(std::move(entry));
}

// The kernel has drawn the socket's port, and knows nothing of rests.
int UdpDriver::leave_resting_port(SocketEntry& entry, const Address& host) const {
  if (context_.ports.accepts(entry.local_port)) return 0;
  entry.reusable = false;
  int error = give_up_port(entry);
  if (error == 0) error = context_.ports.bind(entry.socket);
  if (error == 0) error = entry.socket.connect(host);
  entry.local_port = entry.socket.local_address().port;
  return error;
}

// A transparent socket has its client's port, one with a source address leaves the port free on the others, and a port
// that was chosen may be shared.
void UdpDriver::hold_port(const SocketEntry& entry) const {
  const UpstreamOptions& options = entry.options;
  if (!options.transparent && !options.source && !entry.has_client_port && options.fixed_port == 0)
    context_.ports.resting.hold(entry.local_port);
}

void UdpDriver::rest_port(const SocketEntry& entry, bool has_all_replies) const {
  PortPicker& ports = context_.ports;
  if (entry.has_client_port) return ports.kept.release(entry.socket, entry.local_port, has_all_replies, Clock::now());
  if (entry.options.transparent) return;
  if (has_all_replies) return ports.resting.release(entry.local_port);
  ports.resting.rest(entry.local_port, Clock::now(), entry.has_had_one_host ? &entry.bound : nullptr);
}

std::optional<UpstreamResult> UdpDriver::reuse_upstream(const UpstreamRequest& request) {
  SocketEntryPtr entry = monitor_.enter()->spares.take(!request.host.ip.is_v4());
  if (!entry) return std::nullopt;
  const std::uint16_t former_port = entry->local_port;
  int error = entry->socket.connect(request.host);
  entry->local_port = entry->socket.local_address().port;
  if (error == 0) error = leave_resting_port(*entry, request.host);
  // With the same port again, a reply that lies in the socket could not be told from one to the new session.
  const bool usable = error == 0 && entry->local_port != former_port;
  if (usable) assign(*entry, request);
  entry->give_socket_back();
  if (!usable) {
    receiver_.discard(std::move(entry));
    return std::nullopt;
  }
  const UpstreamId upstream = entry->upstream;
  hold_port(*entry);
  monitor_.enter()->add(std::move(entry), 0);
  return UpstreamResult{.upstream = upstream};
}

UpstreamResult UdpDriver::adopt_upstream(Descriptor socket, const UpstreamRequest& request) {
  SocketEntryPtr entry = make_entry({std::move(socket), !request.host.ip.is_v4()}, request);
  // This is the one option that a socket from an earlier release may lack. Nothing is forwarded while an upgrade adopts
  // its sockets, so the others are not set again.
  if (request.options.hears_errors()) entry->socket.report_errors();
  entry->kernel_drops = entry->socket.kernel_drops();
  return add_upstream(std::move(entry));
}

SocketEntryPtr UdpDriver::make_entry(UdpSocket socket, const UpstreamRequest& request) {
  auto entry = std::make_unique<SocketEntry>();
  entry->socket = std::move(socket);
  entry->local_port = entry->socket.local_address().port;
  entry->options = request.options;
  entry->has_client_port = request.options.keeps_client_port && entry->local_port == request.client.port;
  if (entry->has_client_port) context_.ports.kept.adopt(entry->socket, request);
  entry->sending.connected = request.options.is_connected();
  entry->sending.hears_errors = request.options.hears_errors();
  assign(*entry, request);
  return entry;
}

void UdpDriver::assign(SocketEntry& entry, const UpstreamRequest& request) {
  entry.bound = request.host;
  entry.session = request.session;
  entry.upstream = UpstreamId{last_upstream_.fetch_add(1, std::memory_order_relaxed) + 1};
}

UpstreamResult UdpDriver::add_upstream(SocketEntryPtr entry) {
  const UpstreamId upstream = entry->upstream;
  const std::uint32_t earlier_drops = entry->kernel_drops;
  if (const int error = receiver_.watch(*entry)) {
    rest_port(*entry);
    return failure(error);
  }
  hold_port(*entry);
  monitor_.enter()->add(std::move(entry), earlier_drops);
  return {.upstream = upstream};
}

SocketEntryPtr UdpDriver::remove_upstream(UpstreamId upstream, bool has_all_replies) {
  auto in = monitor_.enter();
  SocketEntry* entry = in->find(upstream);
  if (entry == nullptr) return nullptr;
  rest_port(*entry, has_all_replies);
  return in->remove(*entry);
}

// The cheap way to change hosts, which needs no second descriptor.
bool UdpDriver::reconnect_upstream(UpstreamId upstream, const UpstreamRequest& request) {
  if (request.options.has_chosen_port() || holds_reserved_port(upstream)) return false;
  auto in = monitor_.enter();
  SocketEntry* entry = in->find(upstream);
  if (entry == nullptr || entry->options != request.options || !entry->sending.connected) return false;
  const UdpSocket& socket = entry->socket;
  // Reconnecting could cost a transparent socket the client's address. And whatever still waits for the old host to
  // answer ARP would take up the send buffer for seconds.
  if (request.options.transparent || socket.is_ipv6() == request.host.ip.is_v4() || socket.send_buffer_fill() > 0.1)
    return false;
  entry->route_failure.reset();
  entry->reusable = false;
  entry->has_had_one_host = false;
  return socket.reconnect(request.host, request.options.outbound()) == 0;
}

// The new socket is bound beside the old one, so the port is never free for others to take, and the interrupt process
// reads the old one to its end.
UpstreamResult UdpDriver::redirect_upstream(UpstreamId upstream, const UpstreamRequest& request) {
  if (reconnect_upstream(upstream, request)) return {.upstream = upstream};
  SocketEntryPtr old = remove_upstream(upstream);
  if (!old) return open_upstream(request);
  UdpSocket socket;
  int error = socket.open(request.host.ip);
  old->socket.prefer(SOL_SOCKET, SO_REUSEADDR, 1);
  if (error == 0)
    error = configure_upstream(socket, request, port_to_carry_over(*old, request.options), context_.ports);
  // A transparent one goes on yielding until it is closed, because the flow's other copies may be redirected next.
  // So does one on a port that other flows share.
  const bool is_shared = old->options.transparent || old->has_client_port || old->options.fixed_port != 0;
  if (!is_shared) old->socket.prefer(SOL_SOCKET, SO_REUSEADDR, 0);
  receiver_.retire(std::move(old));
  return error != 0 ? failure(error, request.options) : add_upstream(make_entry(std::move(socket), request));
}

void UdpDriver::close_upstream(UpstreamId upstream) {
  if (SocketEntryPtr entry = remove_upstream(upstream)) receiver_.discard(std::move(entry));
}

void UdpDriver::recycle_upstream(UpstreamId upstream, bool has_all_replies) {
  SocketEntryPtr entry = remove_upstream(upstream, has_all_replies);
  if (!entry) return;
  if (!entry->reusable || !entry->try_take_socket()) return receiver_.discard(std::move(entry));
  const bool disconnected = give_up_port(*entry) == 0;
  entry->give_socket_back();
  if (disconnected) {
    auto in = monitor_.enter();
    if (!in->sweeps_spares) in.notify(in->blockage);
    in->sweeps_spares = true;
    if (in->spares.has_room_for(*entry)) return in->spares.add(std::move(entry));
  }
  receiver_.discard(std::move(entry));
}

void UdpDriver::sweep_spares() {
  std::deque<SocketEntryPtr> unused;
  {
    auto in = monitor_.enter();
    unused = in->spares.take_if_unused();
    in->sweeps_spares = !in->spares.empty();
  }
  for (SocketEntryPtr& entry : unused) receiver_.discard(std::move(entry));
}

void UdpDriver::drain_upstream(UpstreamId upstream) {
  if (SocketEntryPtr entry = remove_upstream(upstream)) receiver_.retire(std::move(entry));
}

bool UdpDriver::holds_reserved_port(UpstreamId upstream) {
  PortPicker& ports = context_.ports;
  if (!ports.has_reserved() && !ports.kept.is_in_use()) return false;
  auto in = monitor_.enter();
  const SocketEntry* entry = in->find(upstream);
  if (entry == nullptr || entry->options.transparent || entry->options.fixed_port != 0) return false;
  return entry->has_client_port ? ports.kept.is_reserved(entry->local_port, entry->options.source)
                                : ports.is_reserved(entry->socket.local_address().port);
}

Descriptor UdpDriver::release_upstream(UpstreamId upstream) {
  const SocketEntryPtr entry = remove_upstream(upstream);
  if (!entry) return {};
  receiver_.unwatch(*entry);
  return entry->socket.release();
}

int UdpDriver::descriptor_of(UpstreamId upstream) {
  auto in = monitor_.enter();
  const SocketEntry* entry = in->find(upstream);
  return entry != nullptr ? entry->socket.fd() : -1;
}

InterfaceDriver::Commit UdpDriver::prepare(const config::Interface& interface, const BindOptions& bind_options) {
  const Ip ip = bound_ip(interface);
  const PortRange ports = interface.listen.ports;
  const std::uint32_t device = device_index(interface);
  auto change = std::make_shared<ListenerChange>();
  change->inherited = bind_options.inherited != nullptr;
  // Only this thread adds and removes listeners, so the pointers hold until the commit.
  std::map<std::uint16_t, SocketEntry*> unused;
  {
    auto in = monitor_.enter();
    for (const auto& [port, entry] : in->listeners()) unused[port] = entry.get();
  }
  for (unsigned port = ports.first; port <= ports.last; ++port) {
    const Address address{ip, static_cast<std::uint16_t>(port)};
    const SocketEntry* former = unused.contains(address.port) ? unused[address.port] : nullptr;
    if (former != nullptr && still_serves(*former, address, interface, device)) {
      unused.erase(address.port);
      continue;
    }
    SocketEntry& added =
        *change->added.emplace_back(open_listener(interface, address, bind_options, former, context_.log));
    if (const int error = receiver_.prepare_watch(added)) {
      throw ListenError(fmt::format("cannot watch {}: {}; see fs.epoll.max_user_watches", address.to_string(),
                                    std::generic_category().message(error)));
    }
  }
  for (const auto& [port, entry] : unused) {
    const auto has_port = [wanted = port](PortRange range) { return range.contains(wanted); };
    const bool given_away = std::any_of(bind_options.given_away.begin(), bind_options.given_away.end(), has_port);
    (given_away ? change->given_away : change->closed).push_back(entry);
  }
  return [this, change, slot = bind_options.slot, shared = interface.group && !interface.is_link()] {
    slot_ = slot;
    shares_ports_ = shared;
    replace_listeners(*change);
  };
}

void UdpDriver::replace_listeners(ListenerChange& change) {
  auto in = monitor_.enter();
  for (SocketEntry* entry : change.closed) receiver_.retire(in->remove(*entry));
  for (SocketEntry* entry : change.given_away) receiver_.discard(in->remove(*entry));
  for (SocketEntryPtr& entry : change.added) {
    const std::uint32_t earlier_drops = change.inherited ? entry->kernel_drops : 0;
    receiver_.begin_watch(*entry);
    in->add(std::move(entry), earlier_drops);
  }
}

void UdpDriver::yield_ports(bool yielding) {
  auto in = monitor_.enter();
  for (const auto& [port, entry] : in->listeners()) {
    entry->socket.prefer(SOL_SOCKET, SO_REUSEADDR, yielding || shares_ports_ ? 1 : 0);
  }
}

PortSet UdpDriver::yield_upstream_ports(const PortSet& ports, bool yielding) {
  PortSet held;
  auto in = monitor_.enter();
  for (const auto& [id, upstream] : in->upstreams()) {
    // A port that was drawn at random can be in the way only if it is reserved.
    const UpstreamOptions& options = upstream->options;
    if (!options.transparent && !options.has_chosen_port() && !context_.ports.has_reserved()) continue;
    const std::uint16_t port = upstream->socket.local_address().port;
    if (!ports[port]) continue;
    upstream->socket.prefer(SOL_SOCKET, SO_REUSEADDR, yielding || options.fixed_port != 0 ? 1 : 0);
    held.set(port);
  }
  return held;
}

void UdpDriver::follow_addresses(const std::shared_ptr<const LocalAddresses>& addresses) {
  monitor_.enter()->follow_addresses(addresses);
}

void UdpDriver::list_listeners(const std::string& interface, ListenerDescriptors& into) {
  auto in = monitor_.enter();
  for (const auto& [port, entry] : in->listeners()) into[{interface, port, slot_}] = entry->socket.fd();
}

InterfaceDriver::Start UdpDriver::prepare_start(Priority priority) {
  return receiver_.prepare_start({.name = "irq " + name_, .priority = priority});
}

void UdpDriver::flush(Clock::time_point deadline) {
  auto in = monitor_.enter();
  while (!in->blocked().empty() && in.wait(in->clearance, {.deadline = deadline}) == Wake::signalled) {
  }
  in->retry(Clock::time_point::max());
}

PacketStats UdpDriver::stats() {
  PacketStats stats = receiver_.stats();
  return stats += monitor_.enter()->stats();
}

void UdpDriver::run_background() {
  std::vector<pollfd> sockets;
  Clock::time_point next_arp_check;
  Clock::time_point next_sweep;
  for (;;) {
    if (Clock::now() >= next_sweep) {
      sweep_spares();
      next_sweep = after(SpareSockets::kKeep);
    }
    bool congested = false;
    {
      auto in = monitor_.enter();
      in->retry(Clock::now() - kSendTimeout);
      if (in->blocked().empty()) in.broadcast(in->clearance);
      if (!in->needs_background()) {
        in.wait(in->blockage, {.deadline = in->sweeps_spares ? next_sweep : Clock::time_point::max()});
        if (!in->needs_background()) continue;
      }
      congested = in->is_congested();
      sockets.clear();
      for (const SocketEntry* entry : in->blocked()) sockets.push_back({entry->socket.fd(), POLLOUT, 0});
    }
    if (congested && Clock::now() >= next_arp_check) {
      UnresolvedAddresses unresolved = read_unresolved_addresses();
      monitor_.enter()->update_arp_guard(std::move(unresolved));
      next_arp_check = after(ArpGuard::kPeriod);
    }
    // A socket that is closed meanwhile only ends this wait early. The period bounds the delay for one that fills up.
    ::poll(sockets.data(), sockets.size(), kRetryPeriodMs);
    this_process::check_abort();
  }
}

}  // namespace mesagate
