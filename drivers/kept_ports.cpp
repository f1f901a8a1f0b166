#include "drivers/kept_ports.hpp"

#include <algorithm>

namespace mesagate {
namespace {

// Some servers trust whatever comes from a port below 1024. A client gets such a port only where the protocol talks
// from the host's own port, as NTP and IKE do.
bool may_be_kept(std::uint16_t port, const Address& host) {
  constexpr std::uint16_t kFirstUnprivileged = 1024;
  return port >= kFirstUnprivileged || (port != 0 && port == host.port);
}

void let_others_bind(int socket, bool allowed) {
  const int value = allowed ? 1 : 0;
  ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &value, sizeof value);
}

std::optional<Ip> kernels_source_for(const UpstreamRequest& request) {
  UdpSocket trial;
  if (request.host.port == 0 || trial.open(request.host.ip) != 0) return std::nullopt;
  if (trial.steer(request.options.outbound()) != 0 || trial.connect(request.host) != 0) return std::nullopt;
  return trial.local_address().ip;
}

// A socket that is bound to no address can follow when the machine's address changes. But the port may be taken on
// another address, as by a client on this machine, and yet be free on the one that leads to the host.
int bind_to_client_port(const UdpSocket& socket, const UpstreamRequest& request) {
  const std::optional<Ip>& source = request.options.source;
  const int error = socket.bind({source.value_or(socket.any_ip()), request.client.port});
  if (error != EADDRINUSE || source) return error;
  const std::optional<Ip> chosen = kernels_source_for(request);
  return chosen ? socket.bind({*chosen, request.client.port}) : error;
}

}  // namespace

KeptPorts::Use KeptPorts::Use::of(const UdpSocket& socket, const UpstreamRequest& request) {
  return {.port = request.client.port,
          .source = request.options.source,
          .host = request.options.is_connected() ? std::optional(request.host) : std::nullopt,
          .client = {request.client.ip, request.driver, request.origin},
          .descriptor = socket.fd()};
}

bool KeptPorts::Use::shares_address_with(const Use& other) const {
  return !source || !other.source || source == other.source;
}

bool KeptPorts::Use::collides_with(const Use& other) const {
  return shares_address_with(other) && (!host || !other.host || host == other.host);
}

bool KeptPorts::Table::is_reserved(std::uint16_t port, const std::optional<Ip>& source) const {
  return reserved.everywhere[port] || std::ranges::any_of(reserved.listeners, [&](const HostPorts& listener) {
           return listener.ports.contains(port) && (!source || listener.ip.covers(*source));
         });
}

bool KeptPorts::Table::is_free_for(const Use& wanted) const {
  const auto is_in_the_way = [&](const auto& entry) {
    const Use& use = *entry.second;
    return use.collides_with(wanted) && (use.descriptor >= 0 || (use.rests && use.client != wanted.client));
  };
  const auto [first, end] = by_port.equal_range(wanted.port);
  return !is_reserved(wanted.port, wanted.source) && by_port.count(wanted.port) < kMostOnOnePort &&
         std::none_of(first, end, is_in_the_way);
}

// The sockets let others bind only for this moment, or another program could join them and take their replies. One that
// has been released may still be open, and allows it already.
int KeptPorts::Table::bind_beside_others(const UdpSocket& socket, const Use& use,
                                         const UpstreamRequest& request) const {
  const auto share = [&](bool allowed) {
    for (auto [entry, end] = by_port.equal_range(use.port); entry != end; ++entry) {
      const Use& other = *entry->second;
      if (other.descriptor >= 0 && other.shares_address_with(use)) let_others_bind(other.descriptor, allowed);
    }
    let_others_bind(socket.fd(), allowed);
  };
  const bool has_others = by_port.contains(use.port);
  if (has_others) share(true);
  const int error = bind_to_client_port(socket, request);
  if (has_others) share(false);
  return error == EACCES ? EADDRINUSE : error;
}

void KeptPorts::Table::add(const Use& use) {
  for (auto [entry, end] = by_port.equal_range(use.port); entry != end;) {
    const Use& other = *entry->second;
    const bool is_replaced = other.descriptor < 0 ? other.source == use.source && other.host == use.host
                                                  : other.descriptor == use.descriptor;
    if (is_replaced) (other.descriptor < 0 ? released : open).erase(entry->second);
    entry = is_replaced ? by_port.erase(entry) : std::next(entry);
  }
  by_port.emplace(use.port, open.insert(open.end(), use));
}

void KeptPorts::Table::forget_oldest() {
  const auto [first, end] = by_port.equal_range(released.front().port);
  by_port.erase(std::find_if(first, end, [&](const auto& entry) { return &*entry.second == &released.front(); }));
  released.pop_front();
}

void KeptPorts::reserve(Reserved reserved) { table_.enter()->reserved = std::move(reserved); }

bool KeptPorts::is_reserved(std::uint16_t port, const std::optional<Ip>& source) {
  return table_.enter()->is_reserved(port, source);
}

int KeptPorts::take(const UdpSocket& socket, const UpstreamRequest& request, Clock::time_point now) {
  const int error = try_to_take(socket, request, now);
  if (error == EADDRINUSE) refusals_.fetch_add(1, std::memory_order_relaxed);
  return error;
}

int KeptPorts::try_to_take(const UdpSocket& socket, const UpstreamRequest& request, Clock::time_point now) {
  const Use use = Use::of(socket, request);
  if (!may_be_kept(use.port, request.host)) return EADDRINUSE;
  auto table = table_.enter();
  while (!table->released.empty() && table->released.front().forget_at <= now) table->forget_oldest();
  if (for_all_.rests_towards(use.port, use.host, now) || !table->is_free_for(use)) return EADDRINUSE;
  if (const int error = table->bind_beside_others(socket, use, request)) return error;
  if (const int error = use.host ? socket.connect(*use.host) : 0) return error;
  table->add(use);
  in_use_.store(true, std::memory_order_relaxed);
  return 0;
}

void KeptPorts::adopt(const UdpSocket& socket, const UpstreamRequest& request) {
  auto table = table_.enter();
  let_others_bind(socket.fd(), false);
  table->add(Use::of(socket, request));
  in_use_.store(true, std::memory_order_relaxed);
}

void KeptPorts::release(const UdpSocket& socket, std::uint16_t port, bool has_all_replies, Clock::time_point now) {
  auto table = table_.enter();
  const auto [first, end] = table->by_port.equal_range(port);
  const auto entry = std::find_if(first, end, [&](const auto& one) { return one.second->descriptor == socket.fd(); });
  if (entry == end) return;
  // Its reader may be the one to close it, and the client's next session cannot wait for that.
  let_others_bind(socket.fd(), true);
  Use& use = *entry->second;
  use.descriptor = -1;
  use.rests = !has_all_replies;
  use.forget_at = now + RestingPorts::kRest;
  if (use.rests) resting.rest(port, now);
  table->released.splice(table->released.end(), table->open, entry->second);
  if (table->released.size() <= kMostResting) return;
  if (const Use& oldest = table->released.front(); oldest.rests && oldest.forget_at > now)
    for_all_.rest(oldest.port, now);
  table->forget_oldest();
}

}  // namespace mesagate
