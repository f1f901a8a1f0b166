#include "drivers/udp_driver.hpp"

#include <poll.h>

#include "drivers/channel.hpp"
#include "drivers/listener.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr auto kSendTimeout = 1s;
constexpr int kRetryPeriodMs = 5;

ChannelResult refusal(int error) {
  return {.refusal = error == EMFILE || error == ENFILE ? Drop::descriptor_limit : Drop::socket_error, .error = error};
}

ChannelResult refusal(int error, const ChannelStyle& style) {
  return means_no_route(error, style) ? ChannelResult{.refusal = Drop::unreachable, .error = error} : refusal(error);
}

}  // namespace

UdpDriver::UdpDriver(const DriverContext& context, DriverId id, std::string name, Intake* intake)
    : context_(context),
      name_(std::move(name)),
      last_channel_(static_cast<std::uint64_t>(id) << 40U),
      receiver_(context, id, intake),
      monitor_("udp driver", context),
      background_(fork_service({.name = "bg " + name_}, [this] { retry_blocked_sends(); })) {}

UdpDriver::~UdpDriver() { receiver_.stop({}); }

void UdpDriver::send(std::span<const Outgoing> datagrams, std::vector<DeadEnd>& dead_ends) {
  auto in = monitor_.enter();
  in->send(datagrams, dead_ends);
  if (!in->blocked().empty()) in.notify(in->blockage);
}

void UdpDriver::send_from_listener(std::span<const Message> messages) {
  auto in = monitor_.enter();
  in->transmit(*in->listeners().begin()->second, messages);
  if (!in->blocked().empty()) in.notify(in->blockage);
}

ChannelResult UdpDriver::open_channel_from(std::uint16_t port, const ChannelRequest& request) {
  UdpSocket socket;
  if (const int error = socket.open(request.host.ip)) return refusal(error, request.style);
  if (socket.fd() >= context_.channel_descriptor_limit) return refusal(EMFILE);
  if (const int error = aim_channel(socket, request, port)) return refusal(error, request.style);
  return add_channel(std::move(socket), request, 0);
}

ChannelResult UdpDriver::adopt_channel(Descriptor socket, const ChannelRequest& request) {
  UdpSocket adopted(std::move(socket), !request.host.ip.is_v4());
  const std::uint32_t drops = adopted.kernel_drops();
  return add_channel(std::move(adopted), request, drops);
}

ChannelResult UdpDriver::add_channel(UdpSocket socket, const ChannelRequest& request, std::uint32_t earlier_drops) {
  const ChannelId channel{last_channel_.fetch_add(1, std::memory_order_relaxed) + 1};
  auto endpoint = std::make_unique<Endpoint>();
  endpoint->socket = std::move(socket);
  endpoint->flow = request.flow;
  endpoint->channel = channel;
  endpoint->style = request.style;
  endpoint->kernel_drops = earlier_drops;
  endpoint->sending.connected = request.style.hears == ChannelStyle::Hears::host_and_port;
  endpoint->sending.hears_errors = request.style.hears == ChannelStyle::Hears::host;
  if (const int error = receiver_.watch(*endpoint)) return refusal(error);
  monitor_.enter()->add(std::move(endpoint), earlier_drops);
  return {.channel = channel};
}

ChannelResult UdpDriver::redirect_channel(ChannelId channel, const ChannelRequest& request) {
  std::uint16_t port = 0;
  {
    auto in = monitor_.enter();
    if (Endpoint* endpoint = in->find(channel)) {
      const UdpSocket& socket = endpoint->socket;
      const bool fits = endpoint->style == request.style && socket.is_ipv6() != request.host.ip.is_v4();
      // Reconnecting could cost a transparent socket the client's address.
      if (fits && endpoint->sending.connected && !request.style.transparent && socket.reconnect(request.host) == 0) {
        static_cast<void>(socket.take_error());  // it would be held against the new host
        endpoint->is_dead_end = false;
        return {.channel = channel};
      }
      port = socket.local_address().port;
      receiver_.discard(in->remove(*endpoint));
    }
  }
  return open_channel_from(port, request);
}

void UdpDriver::close_channel(ChannelId channel) {
  EndpointPtr closing;
  {
    auto in = monitor_.enter();
    if (Endpoint* endpoint = in->find(channel)) closing = in->remove(*endpoint);
  }
  if (closing) receiver_.discard(std::move(closing));
}

int UdpDriver::descriptor_of(ChannelId channel) {
  auto in = monitor_.enter();
  const Endpoint* endpoint = in->find(channel);
  return endpoint != nullptr ? endpoint->socket.fd() : -1;
}

InterfaceDriver::Commit UdpDriver::prepare(const config::Interface& interface, const Binding& binding) {
  const HostPorts listen{.ip = bound_ip(interface), .ports = interface.listen.ports};
  const auto already_open = [&, device = device_index(interface)](const Address& address) {
    auto in = monitor_.enter();
    const auto found = in->listeners().find(address.port);
    return found != in->listeners().end() && still_serves(*found->second, address, interface, device);
  };
  auto fresh = std::make_shared<std::vector<EndpointPtr>>();
  for (unsigned port = listen.ports.first; port <= listen.ports.last; ++port) {
    const Address address{listen.ip, static_cast<std::uint16_t>(port)};
    if (!already_open(address)) fresh->push_back(open_listener(interface, address, binding, context_.log));
  }
  slot_ = binding.slot;
  shares_ports_ = interface.group && !interface.is_link();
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
      const auto old = in->listeners().find(endpoint->bound.port);  // on a device that has been made anew
      if (old != in->listeners().end()) receiver_.retire(in->remove(*old->second));
      added.push_back(endpoint.get());
      in->add(std::move(endpoint), added.back()->kernel_drops);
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
  for (const auto& [port, endpoint] : in->listeners()) {
    endpoint->socket.prefer(SOL_SOCKET, SO_REUSEADDR, yielding || shares_ports_ ? 1 : 0);
  }
}

std::uint64_t UdpDriver::hand_over(const std::string& interface, ListenerDescriptors& into) {
  auto in = monitor_.enter();
  for (const auto& [port, endpoint] : in->listeners()) into[{interface, port, slot_}] = endpoint->socket.fd();
  return in->counted_kernel_drops();
}

void UdpDriver::start(Sorter sorter, Priority priority) {
  receiver_.start({.name = "irq " + name_, .priority = priority}, std::move(sorter));
}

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
