#include "dispatcher/dns/query_sockets.hpp"

#include "drivers/udp/upstream_socket.hpp"

namespace mesagate::dns {

QuerySockets::Place QuerySockets::reserve(DriverId driver, const HostChoice& host, QuerySocket::Awaited awaited,
                                          std::optional<std::uint16_t> demanded_id, Clock::time_point now) {
  constexpr std::size_t kMostIdsInUse = 32768;  // so that a free one is soon drawn
  const auto pool = pool_for(driver, host.address, host.socket);
  UpstreamResult failure{.drop_reason = DropReason::overload};
  for (std::size_t step = 0; step < kInUsePerHost; ++step) {
    QuerySocket*& socket = pool->second.in_use.at((turn_ + step) % kInUsePerHost);
    const bool is_used_up = socket == nullptr || socket->queries_left == 0 || now >= socket->replace_at;
    if (is_used_up && failure.error == 0 && pool->second.size < kMostPerHost) {
      if (const UpstreamResult result = renew(pool, socket, host, now); result.upstream == UpstreamId{})
        failure = result;
    }
    if (socket == nullptr || socket->awaited.size() >= kMostIdsInUse) continue;
    if (demanded_id && socket->awaited.contains(*demanded_id)) continue;

    std::uint16_t id = demanded_id ? *demanded_id : draw();
    while (!socket->awaited.emplace(id, awaited).second) id = draw();
    if (socket->queries_left != 0) --socket->queries_left;
    ++socket->sent_since_answer;
    if (socket->host != host.state) socket->host = host.state;
    return {socket, id};
  }
  if (pool->second.size == 0) pools_.erase(pool);
  if (means_no_route(failure.error)) host.state->report(Fault::no_route);
  return {.failure = failure};
}

QuerySockets::Pools::iterator QuerySockets::pool_for(DriverId driver, const Address& host,
                                                     const UpstreamOptions& options) {
  return pools_.try_emplace({host, driver, options.source, options.device, options.mark}).first;
}

UpstreamResult QuerySockets::renew(Pools::iterator pool, QuerySocket*& place, const HostChoice& host,
                                   Clock::time_point now) {
  UpstreamSockets* driver = lane_.tx_queues.upstream_sockets(std::get<DriverId>(pool->first));
  if (driver == nullptr) return {.drop_reason = DropReason::closed};
  const UpstreamRequest request{lane_.id.session_id(lane_.budget.next_number()), host.address, {}, host.socket};
  const UpstreamResult result = driver->open_upstream(request);
  if (result.upstream == UpstreamId{}) return result;
  if (place != nullptr) retire(*place);
  place = &add(pool, request, result.upstream);
  place->queries_left = kQueriesPerSocket;
  place->replace_at = now + kSocketLife;
  return result;
}

QuerySocket& QuerySockets::add(Pools::iterator pool, const UpstreamRequest& request, UpstreamId upstream) {
  const Egress egress{.driver = std::get<DriverId>(pool->first),
                      .kind = Egress::Kind::from_upstream,
                      .upstream = upstream,
                      .remote = request.host};
  QuerySocket& socket =
      sockets_.emplace(request.session, Entry{{request.session, egress, request.options}, pool}).first->second.socket;
  ++pool->second.size;
  lane_.budget.descriptors.take();
  ports_of(socket).take();
  return socket;
}

void QuerySockets::release(QuerySocket& socket, std::uint16_t id) {
  socket.awaited.erase(id);
  if (socket.is_retired && socket.awaited.empty()) maybe_unused_.push_back(socket.session);
}

QuerySocket* QuerySockets::find(SessionId session) {
  const auto found = sockets_.find(session);
  return found != sockets_.end() ? &found->second.socket : nullptr;
}

void QuerySockets::retire(QuerySocket& socket) {
  auto& in_use = sockets_.at(socket.session).pool->second.in_use;
  std::replace(in_use.begin(), in_use.end(), &socket, static_cast<QuerySocket*>(nullptr));
  socket.is_retired = true;
  maybe_unused_.push_back(socket.session);
}

void QuerySockets::tidy(Clock::time_point now) {
  if (sockets_.empty()) return;
  turn_ = draw();
  if (now >= sweep_at_) {
    sweep_at_ = now + kSocketLife;
    for (auto& [session, entry] : sockets_) {
      if (!entry.socket.is_retired && entry.socket.awaited.empty() && now >= entry.socket.replace_at)
        retire(entry.socket);
    }
  }
  for (const SessionId session : maybe_unused_) {
    const QuerySocket* socket = find(session);
    if (socket != nullptr && socket->awaited.empty()) close(session);
  }
  maybe_unused_.clear();
}

void QuerySockets::close(SessionId session) {
  const auto& [socket, pool] = sockets_.at(session);
  if (UpstreamSockets* driver = lane_.tx_queues.upstream_sockets(socket.egress.driver))
    driver->close_upstream(socket.egress.upstream);
  lane_.budget.descriptors.give_back();
  ports_of(socket).give_back();
  if (--pool->second.size == 0) pools_.erase(pool);
  sockets_.erase(session);
}

QuerySocket& QuerySockets::adopt(DriverId driver, Descriptor descriptor, const Address& host) {
  const UpstreamRequest request{lane_.id.session_id(lane_.budget.next_number()), host};
  UpstreamSockets* sockets = lane_.tx_queues.upstream_sockets(driver);
  const UpstreamId upstream =
      sockets != nullptr ? sockets->adopt_upstream(std::move(descriptor), request).upstream : UpstreamId{};
  QuerySocket& socket = add(pool_for(driver, host, {}), request, upstream);
  retire(socket);
  return socket;
}

void QuerySockets::move_to(QuerySocket& socket, DriverId driver) {
  UpstreamSockets* from = lane_.tx_queues.upstream_sockets(socket.egress.driver);
  UpstreamSockets* to = lane_.tx_queues.upstream_sockets(driver);
  if (from == nullptr || to == nullptr || from == to) return;
  const UpstreamRequest request{socket.session, socket.egress.remote, {}, socket.options};
  socket.egress.upstream = to->adopt_upstream(from->release_upstream(socket.egress.upstream), request).upstream;
  socket.egress.driver = driver;
  retire(socket);
}

Quota& QuerySockets::ports_of(const QuerySocket& socket) const {
  return socket.options.source ? lane_.budget.bound_ports : lane_.budget.ports;
}

std::uint16_t QuerySockets::draw() {
  if (random_left_ == 0) {
    fill_at_random(random_);
    random_left_ = random_.size();
  }
  random_left_ -= sizeof(std::uint16_t);
  return WireReader(Bytes(random_).subspan(random_left_)).get<std::uint16_t>();
}

}  // namespace mesagate::dns
