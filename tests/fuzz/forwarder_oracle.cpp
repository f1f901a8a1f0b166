#include "tests/fuzz/forwarder_oracle.hpp"

#include "packet/proxy_header.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

/// The longest prefix wins, and then a route with a name. No two routes of a RandomConfig take the same name.
const config::Route* best_route(const config::Config& config, const Ip& client, std::string_view name) {
  std::map<std::pair<int, bool>, const config::Route*> ranked;
  for (const config::Route& route : config.routes) {
    const bool has_source = !route.source.empty();
    const bool is_named = !route.server_name.empty();
    if (has_source && !route.source.front().contains(client)) continue;
    const std::string_view wanted = is_named ? std::string_view(route.server_name.front()) : name;
    if (name == wanted || (wanted.starts_with('*') && name.ends_with(wanted.substr(1))))
      ranked[{has_source ? route.source.front().length : 0, is_named}] = &route;
  }
  return ranked.empty() ? nullptr : ranked.rbegin()->second;
}

bool leads_to(const config::Config& config, const std::string& name, const MemoryDriver::Sent& sent) {
  for (const config::Network& network : config.networks) {
    if (network.name != name) continue;
    // With `follow_port`, the host may have moved the session to another port.
    const std::string to = (network.follow_port && sent.socket ? sent.socket->host : sent.to).to_string();
    return std::any_of(network.hosts.begin(), network.hosts.end(),
                       [&](const config::Host& host) { return host.to_string() == to; });
  }
  return sent.egress.kind == Egress::Kind::to_neighbour;
}

}  // namespace

void ForwarderOracle::configure(const RandomConfig& config, std::uint16_t next_serial, Clock::time_point now) {
  config_ = config;
  configured_at_ = now;
  first_serial_ = next_serial;
  passed_.clear();
  queries_.configure(*config.config);
}

void ForwarderOracle::check(const MemoryDriver::Sent& sent, Clock::time_point now) {
  const Tag tag = Tag::of(sent.payload);
  if (tag.role == Tag::Role::transit)
    return ensure(sent.egress.kind == Egress::Kind::to_neighbour, "what is in transit goes to a neighbour");
  if (tag.role == Tag::Role::answer) return check_ban(queries_.check_answer(sent, tag));
  check_ban(tag.client);
  if (tag.role == Tag::Role::request) {
    if (is_relayed_query(sent)) queries_.check_attempt(sent, tag, now);
    check_request(sent, tag);
    check_route(sent, tag);
    check_protocol(sent, tag);
    return check_rate(tag, now);
  }
  ensure(tag.role == Tag::Role::reply, "no client hears a host that gets copies, or a gateway that is not its exit");
  ensure(reaches(sent, tag.client), "a reply goes to the client that asked");
}

void ForwarderOracle::check_request(const MemoryDriver::Sent& sent, const Tag& tag) {
  const Client& client = tag.client;
  if (sent.egress.kind == Egress::Kind::to_neighbour) {
    const Envelope envelope = envelope_of(sent);
    ensure(!client.is_remote(), "an exit passes no flow on to a third gateway");
    return ensure(envelope.client == client.address() && envelope.local == client.local(),
                  "an envelope names the client");
  }
  ensure(sent.socket.has_value(), "a request leaves by an open upstream socket");
  const UpstreamRequest& socket = sent.socket.value();
  ensure(is_relayed_query(sent) ||
             (socket.client == client.address() &&
              clients_of_sockets_.try_emplace(sent.egress.upstream, client.number).first->second == client.number),
         "a session's socket serves one client");
  ensure(socket.options.accepts_from != UpstreamOptions::AcceptsFrom::host_and_port || sent.to == socket.host,
         "a connected socket sends to its own host");
  ensure(sent.header.empty() || sent.header == text_of(proxy_header(client.address(), client.local())),
         "a PROXY header names the client");
}

void ForwarderOracle::check_route(const MemoryDriver::Sent& sent, const Tag& tag) const {
  const auto name = server_names_.find(tag.serial);
  if (name == server_names_.end() || sent.to.port == RandomConfig::kCopyPort) return;
  const config::Config& config = *config_.value().config;
  const config::Route* route = best_route(config, tag.client.address().ip, name->second);
  ensure(route != nullptr && leads_to(config, route->to.front(), sent),
         "a new connection takes the route of its own name");
}

void ForwarderOracle::check_protocol(const MemoryDriver::Sent& sent, const Tag& tag) const {
  const config::Config& config = *config_.value().config;
  const config::Route* route = tag.client.is_remote() ? nullptr : best_route(config, tag.client.address().ip, "");
  const bool is_dns = route != nullptr && route->protocol == config::RouteProtocol::dns;
  ensure(!is_dns || leads_to(config, route->to.front(), sent), "a query goes to the network of its route");
  ensure(is_relayed_query(sent) == (is_dns && sent.socket), "queries, and only they, share sockets");
}

void ForwarderOracle::check_ban(const Client& client) const {
  ensure(client.is_remote() || client.address().ip != config_.value().banned, "a ban holds in both directions");
}

void ForwarderOracle::check_rate(const Tag& tag, Clock::time_point now) {
  const std::optional<std::uint64_t> most = config_.value().most_requests_in(now - configured_at_);
  if (!most || tag.client.is_remote() || tag.serial < first_serial_) return;
  std::set<std::uint16_t>& passed = passed_[tag.client.address().ip];
  passed.insert(tag.serial);
  ensure(passed.size() <= *most, "rate limits hold");
}

}  // namespace mesagate::fuzz
