#include "drivers/udp_driver.hpp"

#include <poll.h>

#include "drivers/listener.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr int kChannelBufferBytes = 1 << 20;
constexpr auto kSendTimeout = 1s;
constexpr int kRetryPeriodMs = 5;

ChannelResult refusal(int error) {
  return {.refusal = error == EMFILE || error == ENFILE ? Drop::descriptor_limit : Drop::socket_error, .error = error};
}

}  // namespace

UdpDriver::UdpDriver(const DriverContext& context, DriverId id, std::string name)
    : context_(context),
      name_(std::move(name)),
      last_channel_(static_cast<std::uint64_t>(id) << 40U),
      receiver_(context, id),
      monitor_("udp driver", context),
      background_(fork_service({.name = "bg " + name_}, [this] { retry_blocked_sends(); })) {}

UdpDriver::~UdpDriver() { receiver_.stop({}); }

void UdpDriver::send(std::span<const Outgoing> datagrams) {
  auto in = monitor_.enter();
  in->send(datagrams);
  if (!in->blocked().empty()) in.notify(in->blockage);
}

ChannelResult UdpDriver::open_channel(const ChannelRequest& request) { return open_channel_from(0, request); }

ChannelResult UdpDriver::open_channel_from(std::uint16_t port, const ChannelRequest& request) {
  auto endpoint = std::make_unique<Endpoint>();
  UdpSocket& socket = endpoint->socket;
  if (const int error = socket.open(request.host.ip)) return refusal(error);
  if (socket.fd() >= context_.channel_descriptor_limit) return refusal(EMFILE);
  socket.report_tos();
  socket.accept_trains();
  socket.prefer(SOL_SOCKET, SO_RCVBUF, kChannelBufferBytes);
  if (port != 0) static_cast<void>(socket.bind({socket.is_ipv6() ? Ip::any_v6() : Ip::any_v4(), port}));  // else any
  if (const int error = socket.connect(request.host)) return refusal(error);

  const ChannelId channel{last_channel_.fetch_add(1, std::memory_order_relaxed) + 1};
  endpoint->flow = request.flow;
  endpoint->channel = channel;
  endpoint->sending.connected = true;
  if (const int error = receiver_.watch(*endpoint)) return refusal(error);
  monitor_.enter()->add(std::move(endpoint));
  return {.channel = channel};
}

ChannelResult UdpDriver::redirect_channel(ChannelId channel, const ChannelRequest& request) {
  std::uint16_t port = 0;
  {
    auto in = monitor_.enter();
    if (const Endpoint* endpoint = in->find(channel)) {
      const UdpSocket& socket = endpoint->socket;
      if (socket.is_ipv6() != request.host.ip.is_v4() && socket.reconnect(request.host) == 0)
        return {.channel = channel};
      port = socket.local_address().port;
    }
  }
  close_channel(channel);
  return open_channel_from(port, request);
}

void UdpDriver::close_channel(ChannelId channel) {
  auto in = monitor_.enter();
  if (Endpoint* endpoint = in->find(channel)) receiver_.retire(in->remove(*endpoint));
}

InterfaceDriver::Commit UdpDriver::prepare(const config::Interface& interface, bool take_over) {
  const HostPorts listen{.ip = bound_ip(interface), .ports = interface.listen.ports};
  const auto already_open = [this](const Address& address) {
    auto in = monitor_.enter();
    const auto found = in->listeners().find(address.port);
    return found != in->listeners().end() && found->second->bound == address;
  };
  auto fresh = std::make_shared<std::vector<EndpointPtr>>();
  for (unsigned port = listen.ports.first; port <= listen.ports.last; ++port) {
    const Address address{listen.ip, static_cast<std::uint16_t>(port)};
    if (!already_open(address)) fresh->push_back(open_listener(interface, address, take_over, context_.log));
  }
  return [this, listen, fresh] { replace_listeners(listen, *fresh); };
}

void UdpDriver::replace_listeners(const HostPorts& listen, std::vector<EndpointPtr>& fresh) {
  std::vector<Endpoint*> added;
  {
    auto in = monitor_.enter();
    std::vector<Endpoint*> stale;
    for (const auto& [port, endpoint] : in->listeners()) {
      if (endpoint->bound.ip != listen.ip || !listen.ports.contains(port)) stale.push_back(endpoint.get());
    }
    for (Endpoint* endpoint : stale) receiver_.retire(in->remove(*endpoint));
    for (EndpointPtr& endpoint : fresh) {
      added.push_back(endpoint.get());
      in->add(std::move(endpoint));
    }
  }
  for (Endpoint* endpoint : added) {
    if (const int error = receiver_.watch(*endpoint)) {
      context_.log.error("cannot watch {}: {}; see fs.epoll.max_user_watches", endpoint->bound.to_string(),
                         std::generic_category().message(error));
    }
  }
}

void UdpDriver::yield_ports(bool yielding) {
  auto in = monitor_.enter();
  for (const auto& [port, endpoint] : in->listeners())
    endpoint->socket.prefer(SOL_SOCKET, SO_REUSEADDR, yielding ? 1 : 0);
}

void UdpDriver::start(Inbox& inbox) {
  receiver_.start(
      {.name = "irq " + name_,
       .priority = Priority::batch(this_process::priority().is_realtime() ? 0 : this_process::priority().level)},
      inbox);
}

void UdpDriver::stop(Clock::time_point drain_until) { receiver_.stop(drain_until); }

void UdpDriver::flush(Clock::time_point deadline) {
  auto in = monitor_.enter();
  while (!in->blocked().empty() && in.wait(in->clearance, {.deadline = deadline}) == Wake::signalled) {
  }
  in->retry(Clock::time_point::max());
}

Books UdpDriver::books() {
  Books books = receiver_.books();
  return books += monitor_.enter()->books();
}

void UdpDriver::retry_blocked_sends() {
  std::vector<pollfd> sockets;
  for (;;) {
    {
      auto in = monitor_.enter();
      in->retry(Clock::now() - kSendTimeout);
      if (in->blocked().empty()) in.broadcast(in->clearance);
      while (in->blocked().empty()) in.wait(in->blockage);
      sockets.clear();
      for (const Endpoint* endpoint : in->blocked()) sockets.push_back({endpoint->socket.fd(), POLLOUT, 0});
    }
    // A socket that is closed meanwhile only ends this wait early. The period bounds the delay for one that fills up.
    ::poll(sockets.data(), sockets.size(), kRetryPeriodMs);
    this_process::check_abort();
  }
}

}  // namespace mesagate
