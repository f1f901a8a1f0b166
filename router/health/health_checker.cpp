#include "router/health/health_checker.hpp"

#include <set>

#include "net/kernel_tables.hpp"

namespace mesagate {
namespace {

/// Connections are looked at on the ticks of one clock, so that one walk over the hosts serves them all.
Clock::time_point next_tick(Clock::time_point now) {
  constexpr std::chrono::milliseconds kTick{5};
  return now + kTick - now.time_since_epoch() % kTick;
}

/// The entries of one network, in a map whose keys begin with the network's name.
template <class Map>
auto hosts_of(Map& hosts, const std::string& network) {
  struct Range {
    decltype(hosts.begin()) first, last;
    [[nodiscard]] auto begin() const { return first; }
    [[nodiscard]] auto end() const { return last; }
  };
  return Range{hosts.lower_bound({network, ""}), hosts.lower_bound({network + '\0', ""})};
}

}  // namespace

HealthChecker::HealthChecker(NakedCondition& work, Log& log, const std::vector<HostSnapshot>& inherited)
    : wakeup_{work}, log_(log) {
  for (const HostSnapshot& host : inherited) inherited_[{host.network, host.host}] = host;
}

void HealthChecker::keep_only(const config::Config& config) {
  has_link_ = config.has_link();
  std::set<std::string_view> wanted;
  for (const config::Network& network : config.networks) {
    if (!network.hosts.empty()) wanted.insert(network.name);
  }
  std::erase_if(hosts_, [&](const auto& checked) { return !wanted.contains(checked.first.first); });
}

std::vector<Network::Host> HealthChecker::set_hosts(const config::Network& network, const HostList& list) {
  const auto now = Clock::now();
  const auto sources = std::make_shared<const SourcePool>(list.sources);
  std::vector<Network::Host> hosts;
  for (const ListedHost& host : list.hosts) {
    const Name name{network.name, host.text};
    CheckedHost& checked = find_or_add(name, network.health);
    checked.listed = host;
    checked.sources = sources;
    checked.device = network.device;
    checked.exported = network.exported;
    checked.ports = host.ports.first != 0 ? host.ports : list.client_ports;
    checked.transparent = network.client_address == config::ClientAddress::transparent;
    checked.expects_proxy_header = network.client_address == config::ClientAddress::proxy_v2 ||
                                   network.client_address == config::ClientAddress::proxy_v2_first;
    if (checked.health.settings() != network.health) {
      checked.health.configure(network.health, now);
      checked.prober = {};
    }
    const auto ip = choose_address(host.candidates, checked.ip, checked.routable());
    if (ip != checked.ip) {
      use_address(checked, ip, now);
      checked.health.move(now);
      checked.addresses_tried = 0;
    }
    checked.broadcast = ip && local_->is_broadcast(*ip);
    hosts.push_back({ip, host.ports, host.weight, Hasher::common()(bytes_of(host.text)), checked.state,
                     checked.broadcast, host.tier});
  }
  // The hosts that did not get the new sources are no longer listed.
  for (auto [host, end] = hosts_of(hosts_, network.name); host != end;) {
    const bool is_listed = host->second.sources == sources;
    if (!is_listed) remember_departed(host->first, host->second);
    host = is_listed ? std::next(host) : hosts_.erase(host);
  }
  next_due_ = next_way_check_ = {};
  return hosts;
}

HealthChecker::CheckedHost& HealthChecker::find_or_add(const Name& name, const config::Health& settings) {
  if (const auto known = hosts_.find(name); known != hosts_.end()) return known->second;
  const auto seed = static_cast<std::uint32_t>(Hasher::common()(bytes_of(name.first + name.second)));
  CheckedHost& checked =
      hosts_.emplace(name, CheckedHost{std::make_shared<HostState>(wakeup_), HostHealth(settings, seed)}).first->second;
  if (const auto inherited = inherited_.extract(name)) restore(checked, inherited.mapped());
  if (const auto departed = departed_.extract(name); departed && Clock::now() < departed.mapped().forget_at)
    restore(checked, departed.mapped().last);
  return checked;
}

void HealthChecker::restore(CheckedHost& checked, const HostSnapshot& before) {
  checked.ip = before.ip;
  checked.addresses_tried = before.addresses_tried;
  if (before.addresses_tried != 0) checked.moved_at = Clock::now();  // its address has yet to prove itself
  checked.health.restore(before.health, Clock::now());
  if (!checked.health.is_alive()) checked.failed_at = before.ip;
  checked.cut_off_since = before.cut_off_since;
  checked.published = checked.availability();
  checked.state->set_availability(checked.published);
  checked.errors = before.errors;
  checked.state->traffic.add(before.traffic);
  if (before.dns) checked.state->dns.restore(*before.dns);
  // Old replies must not pass for a new sign of life.
  checked.traffic_seen = before.traffic;
  checked.good_replies_seen = checked.state->good_replies();
}

void HealthChecker::remember_departed(const Name& name, const CheckedHost& checked) {
  constexpr std::size_t kMostDeparted = 4 * config::kMaxHosts;
  if (checked.listed.discovered_by.empty() || checked.health.state() == HostHealth::State::up) return;
  if (departed_.size() == kMostDeparted) {
    departed_.erase(std::min_element(departed_.begin(), departed_.end(), [](const auto& one, const auto& other) {
      return one.second.forget_at < other.second.forget_at;
    }));
  }
  departed_[name] = {checked.snapshot(name), Clock::now() + std::chrono::hours(1)};
}

void HealthChecker::use_address(CheckedHost& checked, const std::optional<Ip>& ip, Clock::time_point now) {
  if (checked.ip) checked.moved_at = now;
  checked.ip = ip;
  checked.broadcast = ip && local_->is_broadcast(*ip);
  checked.prober = {};
  checked.arp.reset();
  checked.traffic_seen = checked.state->all_traffic();
  checked.good_replies_seen = checked.state->good_replies();
}

void HealthChecker::follow_addresses(std::shared_ptr<const LocalAddresses> addresses) {
  local_ = std::move(addresses);
  next_due_ = next_way_check_ = {};
  for (auto& [name, checked] : hosts_) {
    if (!checked.ip || local_->is_broadcast(*checked.ip) == checked.broadcast) continue;
    use_address(checked, checked.ip, Clock::now());
    changed_networks_.insert(name.first);
  }
}

bool HealthChecker::advance(Clock::time_point now) {
  const bool called = wakeup_.raised.exchange(false, std::memory_order_acquire);
  if (!called && now < next_due_) return false;
  next_due_ = Clock::time_point::max();
  check_arp(now);
  check_cut_off_hosts(now);
  advance_connections();
  check_all(now);
  if (connections_ != 0) next_due_ = std::min(next_due_, next_tick(now));
  mark_last_hosts();
  // The lanes hear of all changes together, so that no flow moves to a host that is about to be cut off too.
  bool changed = std::exchange(sources_changed_, false);
  for (auto& [name, checked] : hosts_) {
    if (!checked.ip) continue;
    const bool has_no_way = checked.cut_off_since || checked.waits_for_source;
    next_due_ = std::min(next_due_, has_no_way ? next_way_check_ : checked.health.next_due());
    changed = publish(name, checked) || changed;
  }
  return changed;
}

// This comes before the verdicts are published, so that a flow which they move finds it done.
void HealthChecker::mark_last_hosts() {
  for (auto first = hosts_.begin(); first != hosts_.end();) {
    const auto hosts = hosts_of(hosts_, first->first.first);
    const auto serves = [](const auto& host) { return host.second.takes_flows() && host.second.is_up(); };
    const bool has_one = std::count_if(hosts.begin(), hosts.end(), serves) == 1;
    for (auto& host : hosts) {
      const bool is_last = has_one && serves(host) && !(has_link_ && host.second.exported);
      host.second.state->refusals.is_last_host.store(is_last, std::memory_order_relaxed);
    }
    first = hosts.end();
  }
}

void HealthChecker::advance_connections() {
  connections_ = 0;
  for (auto& [name, checked] : hosts_) {
    if (checked.cut_off_since && checked.prober.has_connection()) checked.prober = {};
    checked.prober.advance();
    if (checked.prober.has_connection()) ++connections_;
  }
}

// The walk begins at the first host that found no connection free last time, so that every host gets its turn.
void HealthChecker::check_all(Clock::time_point now) {
  auto host = hosts_.lower_bound(first_in_line_.value_or(Name()));
  if (now >= line_moves_at_) first_in_line_.reset();
  for (std::size_t count = 0; count < hosts_.size(); ++count, ++host) {
    if (host == hosts_.end()) host = hosts_.begin();
    if (host->second.ip) check(host->first, host->second, now);
  }
}

// When ARP fails, the kernel sends its ICMP error to the datagram's source. For a transparent flow that is the client,
// so we never see it. Such hosts are looked up in the ARP table instead, for as long as they have sessions.
void HealthChecker::check_arp(Clock::time_point now) {
  constexpr std::chrono::milliseconds kPeriod{500};
  std::optional<UnresolvedAddresses> table;
  for (auto& [name, checked] : hosts_) {
    if (!checked.transparent || !checked.ip) continue;
    checked.state->awaits_session = true;
    if (!checked.state->has_sessions()) {
      checked.arp.reset();
      continue;
    }
    checked.state->awaits_session = false;
    if (!table && now >= next_arp_check_) {
      table = read_unresolved_addresses();
      next_arp_check_ = now + kPeriod;
    }
    next_due_ = next_arp_check_;
    if (!table) continue;
    // A live host is unresolved for a moment too, so it must be found so twice in a row. A failed entry can be old,
    // and counts only if the kernel was still asking at the last look.
    const auto entry = table->find(*checked.ip);
    const bool is_unresolved =
        entry != table->end() && (entry->second == ArpState::asking || checked.arp == ArpState::asking);
    if (is_unresolved && checked.arp) checked.state->report(Fault::unreachable);
    checked.arp = is_unresolved ? std::optional(entry->second) : std::nullopt;
  }
}

HostHealth::Observation HealthChecker::observe(CheckedHost& checked, Clock::time_point now) {
  constexpr std::chrono::milliseconds kErrorsInTransit{100};
  const auto take = [&](Fault fault) {
    const std::uint64_t count = checked.state->faults(fault);
    const std::uint64_t before = std::exchange(checked.faults_seen.at(static_cast<std::size_t>(fault)), count);
    return now < checked.moved_at + kErrorsInTransit ? 0 : count - before;  // those are about its former address
  };
  const std::uint64_t refused = take(Fault::refused);
  const TrafficStats traffic = checked.state->all_traffic();
  const TrafficStats before = std::exchange(checked.traffic_seen, traffic);
  const std::uint64_t good_replies = checked.state->good_replies();
  return {
      .refused = checked.ports.size() > 1 ? 0 : refused,  // any port of a range may be closed while the host is well
      .unreachable = take(Fault::unreachable),
      .requests = traffic.out.packets != before.out.packets,
      .replies = std::exchange(checked.good_replies_seen, good_replies) != good_replies,
      .has_ever_replied = traffic.in.packets != 0,
      .has_sessions = checked.state->has_sessions(),
      .has_trial_flow = checked.state->availability() == HostState::Availability::trial_taken,
      .silent = take(Fault::silent),
      .wrong_answers = take(Fault::wrong_answer),
      .answers_while_down = checked.state->answers_while_down.exchange(false)};
}

void HealthChecker::check(const Name& name, CheckedHost& checked, Clock::time_point now) {
  constexpr std::chrono::seconds kTimeToSettle{30};
  const HostHealth::Observation traffic = observe(checked, now);
  std::uint64_t& unsent_seen = checked.faults_seen.at(static_cast<std::size_t>(Fault::no_route));
  const std::uint64_t unsent_before = std::exchange(unsent_seen, checked.state->faults(Fault::no_route));
  const std::uint64_t unsent = unsent_seen - unsent_before;
  if (checked.cut_off_since || checked.waits_for_source ||
      (unsent + traffic.unreachable + traffic.silent != 0 && blame_ourselves(name, checked, now))) {
    checked.errors += unsent;
    return;
  }

  HostHealth& health = checked.health;
  const std::uint64_t failures = health.failures();
  const bool was_up = health.state() == HostHealth::State::up;
  if (traffic.replies || (was_up && now > checked.moved_at + kTimeToSettle)) checked.addresses_tried = 0;
  health.observe(traffic, now);

  bool probe_due = false;
  if (now >= health.next_due()) {
    const std::optional<ProbeFindings> findings = collect_findings(name, checked, now);
    if (!findings) return;
    probe_due = health.advance(*findings, now);
    if (findings->answered) note_answer(checked, now);
  }
  if (health.failures() != failures) try_next_address(name, checked, was_up, now);
  if (probe_due && health.awaits_answer()) probe(name, checked, now);
}

std::optional<ProbeFindings> HealthChecker::collect_findings(const Name& name, CheckedHost& checked,
                                                             Clock::time_point now) {
  const HostHealth& health = checked.health;
  const auto findings = health.wants_findings(now) ? checked.prober.collect(health.settings()) : ProbeFindings();
  const bool is_heard = findings.answered || findings.wrong_answer || findings.refused;
  const bool is_missed = !is_heard && (findings.unreachable != 0 || health.is_answer_overdue(now));
  if (is_missed && blame_ourselves(name, checked, now)) return std::nullopt;
  // An answer that comes after its time must not pass for the answer to the next probe.
  const bool is_strict = health.settings().timeout || health.settings().probes_by_tcp();
  if (is_strict && health.is_answer_overdue(now) && !is_heard) checked.prober = {};
  return findings;
}

void HealthChecker::note_answer(CheckedHost& checked, Clock::time_point now) {
  if (checked.health.settings().probes_by_udp()) checked.state->refusals.note_service(now);
  if (checked.health.is_alive()) checked.addresses_tried = 0;
}

void HealthChecker::probe(const Name& name, CheckedHost& checked, Clock::time_point now) {
  const config::Health& settings = checked.health.settings();
  if (settings.probes_by_tcp() && (first_in_line_ || connections_ >= kMostConnections)) {
    if (!first_in_line_) {
      first_in_line_ = name;
      line_moves_at_ = next_tick(now);
    }
    return checked.health.postpone_probe(line_moves_at_);
  }
  const ListedHost& listed = checked.listed;
  const ProbedHost host{{*checked.ip, checked.ports.first},
                        listed.discovered_by.empty() ? listed.looked_up_as : std::string_view(),
                        checked.broadcast,
                        checked.expects_proxy_header,
                        checked.sources->towards(*checked.ip)};
  if (!checked.prober.send(settings, host)) checked.health.cancel_probe();
  if (checked.prober.has_connection()) ++connections_;
  if (checked.prober.has_failed()) blame_ourselves(name, checked, now);
}

// The network's other hosts are looked at too. If they are cut off as well, a flow gains nothing by moving to them.
bool HealthChecker::blame_ourselves(const Name& name, CheckedHost& checked, Clock::time_point now) {
  if (checked.sources->lacks_address_for(*checked.ip)) {
    follow_sources(now);
    return true;
  }
  if (checked.can_send_to(*checked.ip)) return false;
  for (auto& [other_name, other] : hosts_of(hosts_, name.first)) {
    if (other.ip && !other.cut_off_since && !other.waits_for_source) find_way(other_name, other, now);
  }
  return true;
}

// The host stays at its address if that can be sent to, moves to another that can, or else is cut off.
void HealthChecker::find_way(const Name& name, CheckedHost& checked, Clock::time_point now) {
  if (!checked.can_send_to(*checked.ip)) {
    const auto usable = [&](const Ip& ip) { return checked.can_send_to(ip); };
    const auto next = next_address(checked.listed.candidates, *checked.ip, usable);
    if (!next) {
      if (!checked.cut_off_since) checked.cut_off_since = now;
      return;
    }
    use_address(checked, next, now);
    checked.health.move(now);
    changed_networks_.insert(name.first);
  }
  if (!std::exchange(checked.cut_off_since, std::nullopt)) return;
  checked.prober = {};
  checked.health.resume(now);
}

// The kernel is asked once for each network and family.
void HealthChecker::follow_sources(Clock::time_point now) {
  std::map<std::pair<const SourcePool*, bool>, bool> lacking;
  for (auto& [name, checked] : hosts_) {
    if (!checked.ip || (checked.sources->addresses.empty() && !checked.waits_for_source)) continue;
    const auto [known, is_first] = lacking.try_emplace({checked.sources.get(), checked.ip->is_v4()});
    if (is_first) known->second = checked.sources->lacks_address_for(*checked.ip);
    const bool waits = known->second;
    if (std::exchange(checked.waits_for_source, waits) == waits) continue;
    if (is_first) log_.info("{} {} an address to send from", name.first, waits ? "waits for" : "has");
    sources_changed_ = true;
    checked.prober = {};
    checked.cut_off_since.reset();
    waits ? checked.health.pardon() : checked.health.resume(now);
  }
}

// The kernel tells us of devices and addresses, but not of routes.
void HealthChecker::check_cut_off_hosts(Clock::time_point now) {
  if (now < next_way_check_) return;
  next_way_check_ = now + std::chrono::milliseconds(500);
  follow_sources(now);
  const auto any_returns = [&] {
    bool any = false;
    for (auto& [name, checked] : hosts_) {
      if (!checked.ip || !checked.cut_off_since) continue;
      find_way(name, checked, now);
      any = any || !checked.cut_off_since;
    }
    return any;
  };
  // A route that has come back during the walk must bring all its hosts back at once, or flows would move among them.
  if (any_returns()) any_returns();
}

// A name is one host, which is down only once each of its addresses has failed. Then they take turns at being tried.
void HealthChecker::try_next_address(const Name& name, CheckedHost& checked, bool was_up, Clock::time_point now) {
  checked.failed_at = checked.ip;
  const auto next = next_address(checked.listed.candidates, *checked.ip, checked.routable());
  if (!next) return;
  ++checked.addresses_tried;
  if (was_up && checked.addresses_tried < checked.listed.candidates.size()) {
    log_.warn("the host {} has failed at {}; trying {}", name.second, checked.ip->to_string(), next->to_string());
    checked.health.pardon();
  }
  use_address(checked, next, now);
  changed_networks_.insert(name.first);
}

bool HealthChecker::publish(const Name& name, CheckedHost& checked) {
  using enum HostState::Availability;
  const HostState::Availability present = checked.availability();
  const HostState::Availability before = std::exchange(checked.published, present);
  // A lane may have just taken an open trial, which must not be undone.
  if (present == before) return false;
  checked.state->set_availability(present);

  const std::string host = name.first == name.second ? name.second : name.second + " of " + name.first;
  if (present == down) {
    log_.warn("the host {} is down: {}", host, checked.explanation());
  } else if (present == up || before == down) {
    log_.info("the host {} is {}", host, present == up ? "up" : "being tried again");
  }
  return present != trial_taken || before != trial_open;
}

bool HealthChecker::has_live_host(const config::Network& network) const {
  const auto hosts = hosts_of(hosts_, network.name);
  return std::any_of(hosts.begin(), hosts.end(), [](const auto& host) {
    const CheckedHost& one = host.second;
    return one.takes_flows() && !one.waits_for_source && one.availability() != HostState::Availability::down;
  });
}

bool HealthChecker::has_host_up(const config::Network& network) const {
  const auto hosts = hosts_of(hosts_, network.name);
  return std::any_of(hosts.begin(), hosts.end(),
                     [](const auto& host) { return host.second.takes_flows() && host.second.is_up(); });
}

bool HealthChecker::has_failed_at(const std::string& network, const std::string& host, const Ip& ip) const {
  if (const auto listed = hosts_.find({network, host}); listed != hosts_.end())
    return !listed->second.health.is_alive() && listed->second.failed_at == ip;
  const auto departed = departed_.find({network, host});
  return departed != departed_.end() && departed->second.last.ip == ip;
}

FailingNames HealthChecker::failing_names() const {
  FailingNames failing;
  for (const auto& [name, checked] : hosts_) {
    if (checked.is_up() || checked.listed.looked_up_as.empty()) continue;
    failing.networks.insert(name.first);
    Clock::time_point& latest = failing.names[checked.listed.looked_up_as];
    latest = std::max(latest, checked.down_since().value_or(latest));
  }
  return failing;
}

std::vector<HostStatus> HealthChecker::status(const RotationCensus::Counts& in_rotations) const {
  const auto now = Clock::now();
  std::vector<HostStatus> all;
  for (const auto& [name, checked] : hosts_) {
    const HostState& state = *checked.state;
    const ListedHost& listed = checked.listed;
    const auto address = checked.ip ? std::optional(Address{*checked.ip, listed.ports.first}) : std::nullopt;
    std::vector<Ip> bind;
    for (const Ip& source : checked.sources->addresses) {
      if (checked.ip && source.is_v4() == checked.ip->is_v4()) bind.push_back(source);
    }
    all.push_back({name.first, name.second, address, checked.ip && checked.is_up(), state.sessions.load(),
                   checked.all_errors(), state.all_traffic(), listed.weight, listed.tier != 0, listed.discovered_by,
                   std::move(bind), checked.device, checked.sources->mark});
    HostStatus& host = all.back();
    host.dns = state.dns_stats();
    host.waits_for_source = checked.waits_for_source;
    host.open_queries = state.open_queries.load();
    if (const auto shared = in_rotations.find(&state); shared != in_rotations.end()) host.sessions += shared->second;
    if (host.up || !checked.ip) continue;
    host.on_trial = checked.availability() != HostState::Availability::down;
    host.down_reason = checked.reason();
    host.down_detail = checked.explanation();
    if (const auto since = checked.down_since()) host.down_for = now - *since;
  }
  return all;
}

std::vector<HostSnapshot> HealthChecker::snapshot() const {
  std::vector<HostSnapshot> all;
  for (const auto& [name, checked] : hosts_) {
    if (checked.has_history()) all.push_back(checked.snapshot(name));
  }
  for (const auto& [name, departed] : departed_) {
    if (Clock::now() < departed.forget_at) all.push_back(departed.last);
  }
  return all;
}

bool HealthChecker::CheckedHost::has_history() const {
  return health.snapshot() != HostHealth::Snapshot{} || listed.candidates.size() > 1 || cut_off_since ||
         all_errors() != 0 || state->all_traffic() != TrafficStats{} || state->dns_stats();
}

HostSnapshot HealthChecker::CheckedHost::snapshot(const Name& name) const {
  return {name.first,    name.second,       ip, addresses_tried, health.snapshot(), all_errors(), state->all_traffic(),
          cut_off_since, state->dns_stats()};
}

// A rule may bar one port, or one transparent client. The host is cut off only if we are barred from both ends of its
// range.
bool HealthChecker::CheckedHost::can_send_to(const Ip& address) const {
  const Outbound outbound = sources->towards(address);
  return (has_route({address, ports.first}, outbound) || has_route({address, ports.last}, outbound)) &&
         !leaves_by_unplugged_device(address, outbound);
}

HostState::Availability HealthChecker::CheckedHost::availability() const {
  using enum HostState::Availability;
  if (cut_off_since || !health.is_alive()) return down;
  if (health.state() == HostHealth::State::up) return up;
  return health.has_trial_flow() ? trial_taken : trial_open;
}

std::string HealthChecker::CheckedHost::explanation() const {
  const HostHealth::Snapshot& known = health.snapshot();
  if (!cut_off_since && !known.detail.empty()) return known.detail;
  return fmt::format("{}{}", wording_of(reason()).explanation,
                     known.needs_trial && !cut_off_since ? ", though no probe has failed" : "");
}

std::optional<Clock::time_point> HealthChecker::CheckedHost::down_since() const {
  return health.state() == HostHealth::State::up ? cut_off_since : health.snapshot().down_since;
}

std::uint64_t HealthChecker::CheckedHost::all_errors() const {
  return state->faults(Fault::refused) + state->faults(Fault::unreachable) + state->refusals.excused() + errors;
}

}  // namespace mesagate
