#include "tcp/connection_table.hpp"

#include <fmt/ranges.h>

#include "base/prefix.hpp"
#include "net/udp_socket.hpp"
#include "tcp/dns/dns_connection.hpp"

namespace mesagate::tcp {
namespace {

constexpr auto kOverTcp = SessionLimiter::Transport::tcp;

std::string_view result_in(EventName event) {
  const std::string_view name = kEventCounters.at(event.index).name;
  return name.substr(name.rfind('.') + 1);
}

void log_connection(Log& log, ConnectionRecord record, EventName reason) {
  std::vector<std::string> hosts;
  std::vector<std::uint16_t> ports;
  for (const HostRecord& host : record.hosts) {
    hosts.push_back(host.address.to_string());
    ports.push_back(local_address_of(host.descriptor).port);
  }
  if (hosts.empty()) {
    hosts = {"none"};
    ports = {0};
  }
  log.session_line([ended = std::move(record), hosts, ports, reason, now = Clock::now()] {
    return fmt::format(
        "connection ended: client={} listener={} host={} upstream_port={} seconds={:.3f} bytes_out={} bytes_in={} "
        "reason={}",
        ended.flow.client.to_string(), ended.flow.local.to_string(), fmt::join(hosts, ","), fmt::join(ports, ","),
        std::chrono::duration<double>(now - ended.began).count(), ended.bytes_out, ended.bytes_in, result_in(reason));
  });
}

}  // namespace

ConnectionTable::ConnectionTable(Context& context, std::atomic<std::uint32_t>& count)
    : context_(context), count_(count), sweeper_(context.io) {
  context_.on_end = [this](Connection& connection, EventName reason) { remove(connection, reason); };
}

ConnectionTable::Routing ConnectionTable::route_of(const Flow& flow) const {
  auto table = context_.router.table().enter();
  const RouteMatcher::Entry* route = table->routes().match(flow, {}, {});
  if (route == nullptr) return {.is_banned = table->routes().has_ban_on(flow)};
  return route->policy.tcp ? Routing{*route} : Routing{};
}

void ConnectionTable::admit(Descriptor socket, const Flow& flow) {
  Routing routing = route_of(flow);
  if (routing.is_banned) return refuse(std::move(socket), flow, "tcp.clients.denied");
  if (!routing.route) return refuse(std::move(socket), flow, "tcp.clients.no_route");
  SessionClaim claim;
  if (const auto limit = limit_met(socket.get(), flow, routing.route->policy, claim))
    return refuse(std::move(socket), flow, *limit);
  context_.count("tcp.clients.accepted");
  const auto kind = routing.route->policy.dns ? ConnectionRecord::Kind::dns : ConnectionRecord::Kind::relay;
  const Prefix source = routing.route->policy.source_of(flow.client.ip);
  Client client{Socket(context_.io, std::move(socket), context_.descriptors), flow, std::move(*routing.route)};
  Connection& connection = add(make(kind, std::move(client)), source, std::move(claim));
  connection.client_descriptor() < 0 ? connection.end("tcp.ended.failed", Connection::Close::with_reset)
                                     : connection.start();
}

void ConnectionTable::refuse(Descriptor socket, const Flow& flow, EventName reason) {
  context_.count(reason);
  context_.refused.add(result_in(reason), flow.client.ip, 1, coarse_time());
  context_.log.warn("refused the TCP connection of {} to {}: {}", flow.client.to_string(), flow.local.to_string(),
                    result_in(reason));
  reset_socket(std::move(socket));
}

std::optional<EventName> ConnectionTable::limit_met(int socket, const Flow& flow, const RoutePolicy& policy,
                                                    SessionClaim& claim) {
  const std::optional<RateLimit>& rate = policy.rate_limit;
  if (rate && !context_.router.filters().rate_limiter.admits(flow, *rate, Clock::now()))
    return EventName("tcp.clients.rate_limit");
  std::optional<SessionClaim> granted = context_.router.session_limiter().try_claim(flow.client.ip, policy, kOverTcp);
  if (!granted) return EventName("tcp.clients.max_sessions");
  claim = std::move(*granted);
  const Prefix source = policy.source_of(flow.client.ip);
  if (socket >= context_.descriptors.below) return EventName("tcp.clients.descriptor_limit");
  if (places_.size() >= limit_ && !evict_for(source)) return EventName("tcp.clients.connection_limit");
  while (!context_.descriptors.has_room_for(2)) {
    if (!evict_for(source)) return EventName("tcp.clients.descriptor_limit");
  }
  return std::nullopt;
}

// The newest goes, so that what a source had before it began to flood is safe.
bool ConnectionTable::evict_for(const Prefix& source) {
  const auto own = sources_.find(source);
  const std::size_t has = own == sources_.end() ? 0 : own->second.size();
  if (ranking_.empty() || ranking_.rbegin()->first < has + 2) return false;
  sources_.at(ranking_.rbegin()->second).back()->end("tcp.ended.evicted", Connection::Close::with_reset);
  return true;
}

std::unique_ptr<Connection> ConnectionTable::make(ConnectionRecord::Kind kind, Client client) {
  if (kind == ConnectionRecord::Kind::dns) return std::make_unique<DnsConnection>(context_, std::move(client));
  return std::make_unique<Relay>(context_, std::move(client), relays_);
}

Connection& ConnectionTable::add(std::unique_ptr<Connection> connection, const Prefix& source, SessionClaim claim) {
  Connection& added = *connection;
  Connections fresh;
  fresh.push_back(std::move(connection));
  put_in(places_[&added] = {source, fresh.begin(), std::move(claim)}, fresh);
  ++count_;
  return added;
}

void ConnectionTable::follow(const Connection& connection, const RoutePolicy& policy) {
  const Ip& client = connection.flow().client.ip;
  Place& place = places_.at(&connection);
  context_.router.session_limiter().follow(place.claim, client, policy, kOverTcp);
  if (place.source == policy.source_of(client)) return;
  Connections moving;
  take_out(place, moving);
  place.source = policy.source_of(client);
  put_in(place, moving);
}

void ConnectionTable::put_in(const Place& place, Connections& from) {
  Connections& own = sources_[place.source];
  ranking_.erase({own.size(), place.source});
  own.splice(own.end(), from, place.entry);
  ranking_.emplace(own.size(), place.source);
}

void ConnectionTable::take_out(const Place& place, Connections& into) {
  Connections& own = sources_.at(place.source);
  ranking_.erase({own.size(), place.source});
  into.splice(into.end(), own, place.entry);
  if (own.empty()) {
    sources_.erase(place.source);
  } else {
    ranking_.emplace(own.size(), place.source);
  }
}

void ConnectionTable::remove(Connection& connection, EventName reason) {
  if (context_.log.wants_session_lines()) log_connection(context_.log, connection.record(false), reason);
  if (ended_.empty()) sweeper_.at(Clock::now(), [this] { ended_.clear(); });
  take_out(places_.extract(&connection).mapped(), ended_);
  --count_;
}

void ConnectionTable::restore(const ConnectionRecord& record) {
  const auto adopt = [this](int number) { return Socket(context_.io, Descriptor(number), context_.descriptors); };
  std::vector<Socket> hosts;
  hosts.reserve(record.hosts.size());
  for (const HostRecord& host : record.hosts) hosts.push_back(adopt(host.descriptor));
  Client client{adopt(record.descriptor), record.flow, route_of(record.flow).route.value_or(RouteMatcher::Entry{})};
  const Prefix source = client.route.policy.source_of(record.flow.client.ip);
  add(make(record.kind, std::move(client)), source, nullptr).restore(record, std::move(hosts));
}

void ConnectionTable::review(const DriverOf& driver_of) {
  for (Connection* connection : all()) {
    if (connection->has_ended()) continue;  // an earlier one has needed its memory
    Flow flow = connection->flow();
    flow.driver = driver_of(*connection);
    Routing routing = route_of(flow);
    if (routing.route) {
      follow(*connection, routing.route->policy);
      connection->review(flow.driver, std::move(*routing.route));
    } else {
      connection->end(routing.is_banned ? EventName("tcp.ended.denied") : EventName("tcp.ended.no_route"),
                      Connection::Close::with_reset);
    }
  }
}

std::size_t ConnectionTable::apply_ban(const Prefix& clients) {
  const auto is_denied = [&](const Flow& flow) { return clients.contains(flow.client.ip) && route_of(flow).is_banned; };
  return reset(is_denied, "tcp.ended.denied");
}

std::size_t ConnectionTable::close(const ClientFilter& clients) {
  return reset([&](const Flow& flow) { return clients.matches(flow.client); }, "tcp.ended.command");
}

std::size_t ConnectionTable::reset(const std::function<bool(const Flow&)>& picks, EventName reason) {
  std::size_t ended = 0;
  for (Connection* connection : all()) {
    if (!picks(connection->flow())) continue;
    connection->end(reason, Connection::Close::with_reset);
    ++ended;
  }
  return ended;
}

std::vector<ConnectionRecord> ConnectionTable::record(std::size_t most, bool with_state,
                                                      const std::optional<ClientFilter>& clients) const {
  std::vector<ConnectionRecord> records;
  for (const Connection* connection : all()) {
    if (records.size() == most) break;
    if (!clients || clients->matches(connection->flow().client)) records.push_back(connection->record(with_state));
  }
  return records;
}

// A FIN would tell each end that the other had sent all that it meant to.
void ConnectionTable::shut_down() {
  bool log_works = context_.log.wants_session_lines();
  for (std::size_t count = 0; Connection * connection : all()) {
    if (count++ % 256 == 0 && log_works) log_works = context_.log.flush();
    connection->end("tcp.ended.shutdown", Connection::Close::with_reset);
  }
}

std::vector<Connection*> ConnectionTable::all() const {
  std::vector<Connection*> list;
  list.reserve(places_.size());
  for (const auto& [source, connections] : sources_) {
    for (const auto& connection : connections) list.push_back(connection.get());
  }
  return list;
}

}  // namespace mesagate::tcp
