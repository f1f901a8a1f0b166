#include "tcp/connection.hpp"

namespace mesagate::tcp {

Connection::Connection(Context& context, Client client)
    : context_(context), client_(std::move(client.socket)), flow_(client.flow), route_(std::move(client.route)) {
  if (route_.policy.dscp) client_.set_dscp(*route_.policy.dscp);
}

void Connection::restore(const ConnectionRecord& record, std::vector<Socket> hosts) {
  began_ = record.began;
  last_active_ = record.last_active;
  bytes_out_ = record.bytes_out;
  bytes_in_ = record.bytes_in;
  const bool is_whole = client_.is_open() && std::all_of(hosts.begin(), hosts.end(), std::mem_fn(&Socket::is_open));
  if (!is_whole || !resume(record, std::move(hosts))) end("tcp.ended.failed", Close::with_reset);
}

ConnectionRecord Connection::record(bool with_state) const {
  return {.kind = kind(),
          .flow = flow_,
          .network = network(),
          .descriptor = client_.fd(),
          .hosts = hosts(),
          .began = began_,
          .last_active = last_active_,
          .bytes_out = bytes_out_,
          .bytes_in = bytes_in_,
          .state = with_state ? save_state() : Blob()};
}

void Connection::review(DriverId driver, RouteMatcher::Entry route) {
  if (route.policy.dscp != route_.policy.dscp) {
    client_.set_dscp(route.policy.dscp.value_or(0));
    for (const HostRecord& host : hosts()) set_dscp(host.descriptor, route.policy.dscp.value_or(0));
  }
  const auto limits_of = [](const RoutePolicy& policy) { return policy.limits ? *policy.limits : Limits(); };
  if (limits_of(route.policy) != limits_of(route_.policy)) {
    request_pacer_.start_afresh();
    reply_pacer_.start_afresh();
  }
  flow_.driver = driver;
  route_ = std::move(route);
  follow_route();
}

void Connection::end(EventName reason, Close how) {
  if (std::exchange(has_ended_, true)) return;
  count_memory(0);
  context_.count(reason);
  context_.on_end(*this, reason);
  request_pacer_.cancel();
  reply_pacer_.cancel();
  close_hosts(how);
  how == Close::with_reset ? client_.reset() : client_.close();
}

// Health looks at the counts of packets, so these bytes say nothing about whether a host serves UDP.
void Connection::count_bytes(Direction direction, std::size_t bytes, HostState* host) {
  const bool is_out = direction == Direction::requests;
  last_active_ = Clock::now();
  (is_out ? bytes_out_ : bytes_in_) += bytes;
  for (TrafficCounters* counters : {route_.policy.traffic.get(), host != nullptr ? &host->traffic : nullptr}) {
    if (counters != nullptr) (is_out ? counters->out : counters->in).add({0, bytes});
  }
}

void Connection::hold_memory(std::size_t bytes) {
  count_memory(bytes);
  const MemoryShare& share = context_.memory;
  while (share.used > share.most) share.holders.rbegin()->second->end("tcp.ended.evicted", Close::with_reset);
}

void Connection::count_memory(std::size_t bytes) {
  if (bytes == memory_) return;
  MemoryShare& share = context_.memory;
  share.holders.erase({memory_, this});
  share.used = share.used - std::exchange(memory_, bytes) + bytes;
  if (bytes != 0) share.holders.emplace(bytes, this);
}

std::shared_ptr<HostState> Connection::host_at(const Address& address) const {
  return context_.router.table().enter()->host_at(network(), address);
}

NetworkId Connection::network() const { return route_.networks.empty() ? NetworkId{} : route_.networks.front(); }

}  // namespace mesagate::tcp
