#include "router/network.hpp"

#include <cmath>

namespace mesagate {
namespace {

/// 0 if the range is too short, which only a flow from another gateway can find.
std::uint16_t port_at(PortRange ports, std::uint16_t offset) {
  if (ports.size() == 1) return ports.first;
  return offset < ports.size() ? static_cast<std::uint16_t>(ports.first + offset) : 0;
}

std::uint16_t port_for(const Network::Host& host, const Flow& flow, std::uint16_t offset) {
  return host.ports.first == 0 ? flow.local.port : port_at(host.ports, offset);
}

/// While no host is alive, all stay in use.
bool is_usable(const Network::Host& host, std::uint16_t port_offset, bool any_alive) {
  const bool has_port = host.ports.size() == 1 || port_offset < host.ports.size();
  return host.ip && has_port && (host.state->is_alive() || !any_alive);
}

bool is_among(const Network::Host& host, TriedHosts tried) {
  return std::find(tried.begin(), tried.end(), host.state.get()) != tried.end();
}

// Weighted rendezvous hashing: each host gets a score for each client, and the highest wins. No score depends on any
// other host, so removing one moves only its own clients. Gateways of all releases must agree on this function.
double rendezvous_score(const Network::Host& host, std::uint64_t client) {
  std::uint64_t mixed = client ^ host.identity;  // the finaliser of SplitMix64
  mixed = (mixed ^ mixed >> 30U) * 0xbf58476d1ce4e5b9U;
  mixed = (mixed ^ mixed >> 27U) * 0x94d049bb133111ebU;
  mixed ^= mixed >> 31U;
  const double uniform = std::ldexp(static_cast<double>(mixed >> 12U) + 0.5, -52);
  return host.weight / -std::log(uniform);
}

}  // namespace

Network::Network(const config::Network& settings, std::vector<Host> hosts, std::optional<Group> group,
                 SourcePool sources, RotationCensus* census)
    : id_(network_id(settings.name)),
      balance_(settings.balance),
      client_address_(settings.client_address),
      follow_port_(settings.follow_port),
      source_port_(settings.source_port),
      exported_(settings.exported),
      reply_timeout_(settings.health.reply_timeout()),
      hosts_(std::move(hosts)),
      group_(std::move(group)),
      sources_(std::move(sources)),
      census_(census) {
  for (std::size_t place = 0; place < hosts_.size(); ++place) {
    const Host& host = hosts_[place];
    if (host.ip) places_[*host.ip].push_back(place);
    all_weights_ += host.weight;
    takes_client_port_ = takes_client_port_ || host.ports.first == 0;
    if (host.ports.size() > 1) shortest_range_ = std::min<std::size_t>(shortest_range_, host.ports.size());
  }
  if (balance_ == config::Balance::per_datagram) turns_ = std::make_shared<Rotation::TurnCounter>(0);
  for (const config::Host& host : settings.hosts) {
    if (!host.server_id.empty()) server_ids_.emplace(Hasher::common()(bytes_of(host.to_string())), host.server_id);
  }
}

Network Network::copy_for_dry_run() const {
  Network copy = *this;
  copy.census_ = nullptr;
  copy.dry_run_.emplace();
  return copy;
}

void Network::list_quic_hosts(const Flow& flow, std::uint16_t port_offset, std::vector<QuicHost>& list) const {
  for (const Host& host : hosts_) {
    const std::uint16_t port = port_for(host, flow, port_offset);
    if (!host.ip || port == 0 || !host.state->is_alive()) continue;
    const auto server_id = server_ids_.find(host.identity);
    list.push_back({{id_, {*host.ip, port}}, server_id != server_ids_.end() ? server_id->second : ""});
  }
}

bool Network::is_alive() const {
  return group_ || (!sources_.has_none && survey(survey_ ? survey_->port_offset : 0).any_alive);
}

template <class Fits>
const Network::Host* Network::find_current(CurrentTargets current, Fits fits) const {
  for (const Target* target : current) {
    const auto* chosen = target->as<HostDestination>();
    if (chosen == nullptr) continue;
    const auto places = places_.find(chosen->address.ip);
    if (places == places_.end()) continue;
    for (const std::size_t place : places->second) {
      if (fits(hosts_[place], chosen->address.port)) return &hosts_[place];
    }
  }
  return nullptr;
}

bool Network::is_draining(CurrentTargets current) const {
  const auto drains = [](const Host& host, std::uint16_t port) {
    return (host.ports.first == 0 || host.ports.contains(port)) && host.weight == 0 && host.state->is_alive();
  };
  return find_current(current, drains) != nullptr;
}

std::shared_ptr<HostState> Network::host_at(const Address& address) const {
  const Target there{id_, HostDestination{address}};
  const Host* host = find_current(std::array{&there}, [](const Host& one, std::uint16_t port) {
    return one.ports.first == 0 || one.ports.contains(port);
  });
  return host != nullptr ? host->state : nullptr;
}

std::uint64_t Network::changes() const { return hosts_.empty() ? 0 : hosts_.front().state->changes_of_all_hosts(); }

// Smooth weighted round-robin, as in nginx: at every turn each host's credit grows by its weight, and the host with the
// most is chosen and loses the sum of all weights. Under the other methods, the credit breaks ties.
template <class Usable>
Network::Host* Network::balance(const Ip& client, Load load, Usable usable) {
  const std::uint64_t hash = balance_ == config::Balance::hash ? Hasher::common()(client.bytes) : 0;
  Host* best = nullptr;
  std::pair<double, std::int64_t> best_merit;
  std::int64_t weights = 0;
  for (Host& host : hosts_) {
    if (!usable(host)) continue;
    if (dry_run_) ++dry_run_->candidates;
    weights += host.weight;
    // A host that has hung for a thousand queries must not win the next thousand ties.
    if (load == &HostState::open_queries && balance_ == config::Balance::least_sessions)
      host.credit = std::clamp(host.credit, -all_weights_, all_weights_);
    host.credit += host.weight;
    std::pair<double, std::int64_t> merit{0, host.credit};
    if (balance_ == config::Balance::hash) merit.first = rendezvous_score(host, hash);
    if (balance_ == config::Balance::least_sessions) {
      merit.first = -static_cast<double>(((*host.state).*load).load(std::memory_order_relaxed)) / host.weight;
    }
    if (best == nullptr || merit > best_merit) std::tie(best, best_merit) = std::pair(&host, merit);
  }
  if (best != nullptr) best->credit -= weights;
  return best;
}

template <class Usable>
const Network::Host* Network::balance_query(const Flow& flow, Usable usable) {
  const auto keeps_up = [&](const Host& host) { return usable(host) && !host.state->is_stalled(); };
  const Host* host = balance(flow.client.ip, &HostState::open_queries, keeps_up);
  return host != nullptr ? host : balance(flow.client.ip, &HostState::open_queries, usable);
}

template <class Usable>
std::optional<std::uint32_t> Network::lowest_tier(Usable usable) const {
  std::optional<std::uint32_t> lowest;
  for (const Host& host : hosts_) {
    if (usable(host)) lowest = std::min(lowest.value_or(host.tier), host.tier);
  }
  return lowest;
}

// A host on trial gets only one flow, unless there is no other host. So the flows of a backup return one at first, and
// the rest once the trial is passed.
const Network::Survey& Network::survey(std::uint16_t port_offset) const {
  if (port_offset < shortest_range_) port_offset = 0;  // all such offsets leave the same hosts to choose from
  const std::uint64_t present = changes();
  if (survey_ && survey_->changes == present && survey_->port_offset == port_offset) return *survey_;

  const bool any_alive = std::any_of(hosts_.begin(), hosts_.end(), [](const Host& host) {
    return host.ip && host.weight != 0 && host.state->is_alive();
  });
  const auto is_open = [&](const Host& host) { return is_usable(host, port_offset, any_alive) && host.weight != 0; };
  const auto ready_tier = lowest_tier([&](const Host& host) { return is_open(host) && host.state->takes_new_flows(); });
  return survey_.emplace(
      Survey{present, port_offset, any_alive, ready_tier.has_value(), ready_tier ? ready_tier : lowest_tier(is_open)});
}

const Network::Host* Network::choose_host(const Flow& flow, std::uint16_t port_offset, CurrentTargets current) {
  const Survey& all = survey(port_offset);
  const auto may_stay = [&](const Host& host, std::uint16_t port) {
    const bool is_outranked = all.any_alive && all.tier && host.tier > *all.tier;
    return port_for(host, flow, port_offset) == port && is_usable(host, port_offset, all.any_alive) && !is_outranked;
  };
  const auto is_refused = [&](const Target* target) {
    const auto* chosen = target->as<HostDestination>();
    return chosen != nullptr && chosen->refuses_flow && target->network == id_;
  };
  const auto awaits_trial = [&](const Host& host) {
    return !host.state->is_up() && host.state->takes_new_flows() && takes(host, flow, port_offset, all);
  };
  if (std::any_of(current.begin(), current.end(), is_refused)) {
    if (const Host* tried = balance(flow.client.ip, &HostState::sessions, awaits_trial)) return tried;
  }
  if (const Host* kept = find_current(current, may_stay)) return kept;
  return balance(flow.client.ip, &HostState::sessions,
                 [&](const Host& host) { return host.tier == all.tier && takes(host, flow, port_offset, all); });
}

bool Network::takes(const Host& host, const Flow& flow, std::uint16_t port_offset, const Survey& all) {
  return host.weight != 0 && is_usable(host, port_offset, all.any_alive) && port_for(host, flow, port_offset) != 0 &&
         (!all.any_ready || host.state->takes_new_flows());
}

HostChoice Network::choose_for_connection(const Flow& flow, std::uint16_t port_offset, TriedHosts tried) {
  const Survey& all = survey(port_offset);
  const auto is_open = [&](const Host& host) { return takes(host, flow, port_offset, all) && !is_among(host, tried); };
  const std::optional<std::uint32_t> tier = lowest_tier(is_open);
  const auto fits = [&](const Host& host) { return host.tier == tier && is_open(host); };
  return way_to(balance(flow.client.ip, &HostState::sessions, fits), flow, port_offset, {});
}

HostChoice Network::choose_for_query(const Flow& flow, std::uint16_t port_offset, TriedHosts tried,
                                     bool is_second_opinion) {
  if (!tried.empty()) return choose_for_retry(flow, port_offset, tried, is_second_opinion);
  retry_budget_.earn();
  const auto choose = [&] {
    const Survey& all = survey(port_offset);
    return balance_query(flow,
                         [&](const Host& one) { return one.tier == all.tier && takes(one, flow, port_offset, all); });
  };
  const Host* host = choose();
  if (host == nullptr) {
    survey_.reset();  // the last host that it counted on may have died this moment, and then all stay in use
    host = choose();
  }
  return way_to(host, flow, port_offset, {});
}

HostChoice Network::choose_for_retry(const Flow& flow, std::uint16_t port_offset, TriedHosts tried,
                                     bool is_second_opinion) {
  const Survey& all = survey(port_offset);
  bool is_last_resort = false;
  const auto fits = [&](const Host& host) {
    if (is_among(host, tried)) return false;
    if (!is_last_resort) return host.tier == all.tier && takes(host, flow, port_offset, all);
    const bool refuses = host.state->last_fault() == Fault::wrong_answer;
    return (host.tier <= all.tier || !all.any_alive) && !refuses && takes(host, flow, port_offset, Survey{});
  };
  // If the hosts in use have fallen silent, one that is down may have come back, and be waiting for its trial.
  const auto is_silent = [](const HostState* host) {
    return host == nullptr || !host->is_alive() || host->is_overdue();
  };
  is_last_resort = std::ranges::none_of(hosts_, fits) && std::ranges::all_of(tried, is_silent);
  if (std::ranges::none_of(hosts_, fits)) return {};

  const auto is_down = [](const HostState* host) { return host != nullptr && !host->is_alive(); };
  RetryBudget::Use use = is_second_opinion ? RetryBudget::Use::second_opinion : RetryBudget::Use::retry;
  if (all.any_alive && !is_last_resort && std::ranges::all_of(tried, is_down)) use = RetryBudget::Use::failover;
  if (!retry_budget_.try_spend(use)) return {.drop_reason = DropReason::overload};
  return way_to(balance_query(flow, fits), flow, port_offset, {});
}

HostChoice Network::way_to(const Host* host, const Flow& flow, std::uint16_t port_offset, CurrentTargets current) {
  if (host == nullptr) return {.drop_reason = DropReason::no_host};
  const Address address{*host->ip, port_for(*host, flow, port_offset)};
  if (dry_run_) {
    dry_run_->is_backup = host->tier != 0;
    dry_run_->availability = host->state->availability();
  }
  // The config check cannot know what names resolve to, or which addresses a wildcard stands for.
  if (!flow.is_remote() && address == flow.local) {
    if (!dry_run_) host->state->report(Fault::refused);
    return {.drop_reason = DropReason::loop};
  }
  return {host->state, address, socket_options_for(*host, choose_outbound(flow, address.ip, current)), client_address_};
}

// A flow keeps its source address. Under `hash` all flows of a client share one, as they share their host, which is the
// "paired" pooling of RFC 4787, section 4.1. Otherwise the addresses take turns, so that their ports fill evenly.
Outbound Network::choose_outbound(const Flow& flow, const Ip& host, CurrentTargets current) {
  const std::vector<Ip>& all = sources_.addresses;
  if (all.empty()) return sources_.towards(host);
  // Floating addresses arrive one by one, and a flow that came early must still end up on the one that it had before.
  if (source_port_.of_client) return sources_.for_client(host, flow.client.ip);
  for (const Target* target : current) {
    const std::optional<Ip> source = target->socket().options.source;
    if (source && source->is_v4() == host.is_v4() && std::find(all.begin(), all.end(), *source) != all.end())
      return {source, sources_.device, sources_.mark};
  }
  if (balance_ == config::Balance::hash) return sources_.towards(host, Hasher::common()(flow.client.ip.bytes));
  return sources_.towards(host, source_turns_.at(host.is_v4() ? 0 : 1)++);
}

UpstreamOptions Network::socket_options_for(const Host& host, const Outbound& outbound) const {
  using AcceptsFrom = UpstreamOptions::AcceptsFrom;
  const AcceptsFrom from_one_host = follow_port_ ? AcceptsFrom::host : AcceptsFrom::host_and_port;
  return {.accepts_from = host.broadcast ? AcceptsFrom::anyone : from_one_host,
          .transparent = client_address_ == config::ClientAddress::transparent,
          .device = outbound.device,
          .mark = outbound.mark,
          .source = outbound.source,
          .keeps_client_port = source_port_.of_client,
          .fixed_port = source_port_.number};
}

// The live hosts of the lowest tier have turns. While its hosts are only on trial, the next tier stays in use too.
std::vector<Rotation::Member> Network::list_members(const Flow& flow, std::uint16_t port_offset) const {
  const auto is_reachable = [&](const Host& host) {
    const std::uint16_t port = port_for(host, flow, port_offset);
    if (!host.ip || port == 0 || (!flow.is_remote() && Address{*host.ip, port} == flow.local)) return false;
    return client_address_ != config::ClientAddress::transparent || host.ip->is_v4() == flow.client.ip.is_v4();
  };
  const auto is_open = [&](const Host& host) { return host.weight != 0 && is_reachable(host); };
  const auto live_tier = lowest_tier([&](const Host& host) { return is_open(host) && host.state->is_alive(); });
  auto tier = lowest_tier([&](const Host& host) { return is_open(host) && host.state->is_up(); });
  if (!tier) tier = live_tier ? live_tier : lowest_tier(is_open);
  if (!tier) return {};

  std::vector<Rotation::Member> members;
  for (const Host& host : hosts_) {
    if (!is_reachable(host)) continue;
    // A closed port fails a trial at once, but a machine that is switched off takes three seconds, and loses all that
    // it is sent meanwhile. So such a host is tried with a hundredth of its share.
    constexpr std::uint64_t kFullShare = 100;
    const bool is_risky = live_tier && !host.state->is_up() && host.state->last_fault() == Fault::unreachable;
    const bool has_turns = host.tier <= *tier && (host.state->is_alive() || !live_tier);
    const std::uint64_t weight = host.weight * (is_risky ? 1 : kFullShare);
    members.push_back({{*host.ip, port_for(host, flow, port_offset)}, has_turns ? weight : 0, host.state});
  }
  std::stable_sort(members.begin(), members.end(),
                   [](const auto& one, const auto& other) { return one.address < other.address; });
  return members;
}

Network::RotationKey Network::rotation_key(const Flow& flow, std::uint16_t port_offset) const {
  const bool may_loop = !flow.is_remote() && places_.contains(flow.local.ip);
  return {takes_client_port_ ? flow.local.port : std::uint16_t{0},
          shortest_range_ != SIZE_MAX ? port_offset : std::uint16_t{0}, may_loop ? flow.local : Address{},
          client_address_ == config::ClientAddress::transparent && flow.client.ip.is_v4()};
}

std::shared_ptr<const Rotation> Network::renew(KnownRotation& known, const Flow& flow, std::uint16_t port_offset) {
  const std::uint64_t present = changes();
  std::shared_ptr<const Rotation> rotation = known.rotation.lock();
  if (rotation && known.changes == present) return rotation;

  std::vector<Rotation::Member> members = list_members(flow, port_offset);
  // Besides an empty list, this catches a last host that has died while the list was being made.
  if (std::none_of(members.begin(), members.end(), [](const Rotation::Member& member) { return member.weight != 0; }))
    return nullptr;
  known.changes = present;
  if (rotation && std::equal(members.begin(), members.end(), rotation->members().begin(), rotation->members().end()))
    return rotation;

  const auto is_ipv4 = [](const Rotation::Member& member) { return member.address.ip.is_v4(); };
  known.wildcard = std::all_of(members.begin(), members.end(), is_ipv4) ? Ip::any_v4() : Ip::any_v6();
  known.rotation = newest_rotation_ = std::make_shared<const Rotation>(std::move(members), turns_);
  if (census_ != nullptr) census_->add(newest_rotation_);
  return newest_rotation_;
}

Target Network::choose_rotation(const Flow& flow, std::uint16_t port_offset, CurrentTargets current) {
  KnownRotation& known = rotations_[rotation_key(flow, port_offset)];
  std::shared_ptr<const Rotation> rotation = renew(known, flow, port_offset);
  if (!rotation) return {id_, NoDestination{DropReason::no_host}};
  const Ip& wildcard = known.wildcard;
  UpstreamOptions options = socket_options_for({}, choose_outbound(flow, wildcard, current));
  options.accepts_from = UpstreamOptions::AcceptsFrom::several_hosts;
  if (!dry_run_) return {id_, RotationDestination{{wildcard, 0}, options, client_address_, Lease(std::move(rotation))}};
  for (const Rotation::Member& member : rotation->members()) {
    if (member.weight != 0) dry_run_->turns.push_back(member.address);
  }
  return {id_, RotationDestination{{wildcard, 0}, options, client_address_}};
}

Target Network::choose_target(const Flow& flow, std::uint16_t port_offset, CurrentTargets current) {
  if (group_) {
    const Address address{group_->address.ip, port_at(group_->address.ports, port_offset)};
    if (address.port == 0) return {id_, NoDestination{DropReason::not_exported}};
    return {id_, GroupDestination{address, group_->driver, group_->device,
                                  client_address_ == config::ClientAddress::transparent, group_->ttl}};
  }
  if (balance_ == config::Balance::per_datagram) return choose_rotation(flow, port_offset, current);
  const Host* host = choose_host(flow, port_offset, current);
  if (host == nullptr) return {id_, NoDestination{is_alive() ? DropReason::not_exported : DropReason::no_host}};
  HostChoice way = way_to(host, flow, port_offset, current);
  if (!way.state) return {id_, NoDestination{way.drop_reason}};
  const bool has_alternative = hosts_.size() > 1 && balance_ != config::Balance::hash;
  Lease<HostState> lease = dry_run_ ? Lease<HostState>() : Lease(std::move(way.state));
  return {id_, HostDestination{way.address, way.socket, client_address_, std::move(lease), host->tier != 0,
                               has_alternative, reply_timeout_}};
}

}  // namespace mesagate
