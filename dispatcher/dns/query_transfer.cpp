// The part of QueryRelay that takes open queries through reloads and upgrades.
#include "dispatcher/dns/query_relay.hpp"

namespace mesagate::dns {

void QueryRelay::move_to(const std::function<DriverId(const Flow&)>& driver_of) {
  for (OpenQuery& query : queries_) {
    const DriverId driver = driver_of(query.flow);
    if (std::exchange(query.flow.driver, driver) == driver) continue;
    for (const auto& [socket, id] : query.places) {
      if (socket != nullptr) sockets_.move_to(*socket, driver);
    }
  }
}

void QueryRelay::record(std::vector<QueryGroup>& into) const {
  QueryGroup repeatable;
  std::map<const QuerySocket*, QueryGroup> others;
  for (const OpenQuery& query : queries_) {
    if (query.attempts.is_answered()) continue;
    const auto [socket, id] = query.places.front();
    QueryGroup& group = query.query.is_repeatable() ? repeatable : others[socket];
    group.queries.push_back({query.flow, query.message, query.tos, id});
  }
  if (!repeatable.queries.empty()) into.push_back(std::move(repeatable));
  for (auto& [socket, group] : others) {
    UpstreamSockets* driver = lane_.tx_queues.upstream_sockets(socket->egress.driver);
    group.descriptor = driver != nullptr ? driver->descriptor_of(socket->egress.upstream) : -1;
    group.host = socket->egress.remote;
    if (group.descriptor >= 0) into.push_back(std::move(group));
  }
}

void QueryRelay::restore(const QueryGroup& group, Clock::time_point now) {
  QuerySocket* socket = group.descriptor < 0 ? nullptr
                                             : &sockets_.adopt(group.queries.front().flow.driver,
                                                               Descriptor(group.descriptor), group.host);
  for (const QueryRecord& record : group.queries) {
    const std::optional<Query> read = read_query(record.message);
    auto table = lane_.router.table().enter();
    const RouteMatcher::Entry* route = table->routes().match(record.flow, {}, {});
    const bool is_served = read && route != nullptr && route->policy.dns;
    const auto host = is_served && socket != nullptr ? table->host_at(route->networks.front(), group.host) : nullptr;
    SessionClaim claim;
    if (is_served) lane_.router.session_limiter().follow(claim, record.flow.client.ip, route->policy);
    if (is_served && socket == nullptr && read->is_repeatable()) {
      lane_.counters.copied.add();
      begin(add(record.flow, *read, record.tos, route->policy, std::move(claim), now), *table, *route, now);
    } else if (host && !socket->awaited.contains(record.id)) {
      OpenQuery& query = add(record.flow, *read, record.tos, route->policy, std::move(claim), now);
      query.attempts.adopt(host, now);
      query.places.front() = {socket, record.id};
      query.timer = timers_.emplace(query.attempts.next_due(), &query);
      socket->awaited[record.id] = {&query, 0};
    } else {
      lane_.events.add("dns.queries.unanswered");
    }
  }
  send_chosen(now);
  lane_.tx_queues.flush();
  release(now);
}

}  // namespace mesagate::dns
