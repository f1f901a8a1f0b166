#include "daemon/gateway.hpp"

#include "daemon/reload_checks.hpp"
#include "dispatcher/session_log.hpp"
#include "drivers/link/link_driver.hpp"
#include "drivers/udp/listener.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr const char* kExitName = ":exit";

constexpr auto kResolveTime = 2s;
constexpr auto kDrainTime = 100ms;

// Some descriptors are kept from the sessions, so that reloads, probes and the admin endpoint work under a flood.
int upstream_descriptor_limit() {
  const int limit = raise_descriptor_limit();
  return limit - std::clamp(limit / 8, 8, 128);
}

/// While it lives, listeners may bind these ports even if sessions hold them. The sessions move to other ports later.
class SessionPortYield {
 public:
  SessionPortYield(const Interfaces& running, const PortSet& ports) : running_(running), held_(set(ports, true)) {}
  SessionPortYield(const SessionPortYield&) = delete;
  SessionPortYield& operator=(const SessionPortYield&) = delete;
  ~SessionPortYield() { set(held_, false); }

  [[nodiscard]] const PortSet& held() const { return held_; }

 private:
  PortSet set(const PortSet& ports, bool yielding) {
    PortSet held;
    if (ports.none()) return held;
    for (const RunningInterface& interface : running_) {
      for (const auto& driver : interface.drivers) {
        if (UpstreamSockets* sockets = driver->upstream_sockets())
          held |= sockets->yield_upstream_ports(ports, yielding);
      }
    }
    return held;
  }

  const Interfaces& running_;
  PortSet held_;
};

}  // namespace

Gateway::Gateway(Log& log, const config::Config& config, HandOver inherited)
    : log_(log),
      inherited_(std::move(inherited)),
      scheduling_(config.realtime, log),
      pool_(config.limits.memory),
      context_{log, pool_, ports_, upstream_descriptor_limit()},
      budget_updater_(budget_, ports_, context_.upstream_descriptor_limit),
      router_(log, {.inherited = inherited_.router, .priority = scheduling_.of(TrafficClass::high)}),
      lanes_({router_, budget_, log}, scheduling_, config.dispatchers) {
  auto in = running_.enter();
  in->config = std::make_shared<config::Config>(config);
  in->lifetime = inherited_.lifetime;
  for (const std::uint16_t port : inherited_.resting_ports) ports_.resting.rest(port, Clock::now());
  budget_.skip_numbers(inherited_.sessions_numbered);
  for (const auto& [name, interface] : inherited_.interfaces) last_driver_ = std::max(last_driver_, interface.driver);
}

Gateway::~Gateway() { shut_down(); }

void Gateway::apply(config::Config config) {
  const auto wanted = std::make_shared<const config::Config>(std::move(config));
  const RunningConfig running = *running_.enter();
  refuse_restart_settings(*running.config, *wanted);
  require_privileges(*wanted);
  if (running.interfaces.empty()) follow_addresses();
  Prepared prepared = prepare(wanted, running.interfaces);
  is_resuming() ? resume(prepared) : commit(prepared);
}

Gateway::Prepared Gateway::prepare(const std::shared_ptr<const config::Config>& config, const Interfaces& running) {
  // First, so that no new session takes a port that is about to be bound.
  const ConfiguredPorts ports = ConfiguredPorts::of(*config, *addresses_);
  const ConfiguredPorts old_ports = budget_updater_.reserve(ports);
  try {
    const SessionPortYield yield(running, ports.listeners & ~old_ports.listeners);
    Prepared prepared{config, prepare_drivers(*config, running, yield.held())};
    const InterfaceChange& change = prepared.interfaces;
    std::set<TrafficClass> classes;
    for (const RunningInterface& interface : change.next) {
      for (const TrafficClass one : {TrafficClass::high, TrafficClass::normal, TrafficClass::low}) {
        if (interface.carries_any_class() || interface.classes.has(one)) classes.insert(one);
      }
    }
    prepared.lanes = lanes_.prepare(classes);
    prepared.must_regroup =
        change.changes_classes || !change.port_moves.empty() || !prepared.lanes.empty() || is_resuming();
    prepared.readers = prepare_readers(prepared.must_regroup ? change.next : change.added);
    InterfaceHandles handles;
    for (const RunningInterface& interface : change.next)
      handles[interface.settings.name] = {interface.id, interface.device};
    prepared.routes = router_.prepare(config, std::move(handles));
    router_.resolve_new_names(*config, after(kResolveTime));
    return prepared;
  } catch (...) {
    budget_updater_.reserve(old_ports);
    throw;
  }
}

// Only a lack of memory could fail here. That ends the daemon, rather than leave it between two configs.
// Old interfaces finish under the old routes, and new ones begin under the new. Sessions can change lanes only while
// nothing is being read; datagrams wait in the kernel meanwhile.
void Gateway::commit(Prepared& prepared) noexcept {
  const InterfaceChange& change = prepared.interfaces;
  lanes_.add(prepared.lanes);
  stop_reading(change.removed, kDrainTime);
  if (prepared.must_regroup) {
    // An offloaded session is reviewed as soon as the table changes, which would be before it has its new driver.
    lanes_.configure_offload({});
    stop_reading(change.next, {});
  }
  install(prepared);
  for (const auto& commit_driver : change.commits) commit_driver();
  if (prepared.must_regroup) lanes_.regroup(homes_of(change));
  if (!forwarding_) budget_updater_.recount();
  start_reading(prepared.readers);
  complete(prepared);
}

/// Does what need not keep the readers waiting.
void Gateway::complete(const Prepared& prepared) {
  const InterfaceChange& change = prepared.interfaces;
  running_.enter()->config = prepared.config;
  offload_.restore_qdiscs();
  follow_offload(change.next);
  if (log_.wants_session_lines()) end_sessions_of(change.removed);
  retire(change.removed, change.next);
  lanes_.review_sessions();
  budget_.recount_wanted.notify();
  forwarding_ = true;
}

void Gateway::follow_addresses() {
  auto found = LocalAddresses::read();
  if (!found) return log_.warn("cannot read this machine's addresses, so flows may not follow when they change");
  addresses_ = std::make_shared<const LocalAddresses>(std::move(*found));
  router_.follow_addresses(addresses_);
  const Interfaces all = running_.enter()->interfaces;
  share_addresses(all);
  rejoin_groups(all, log_);
  if (forwarding_) follow_offload(all);
}

void Gateway::follow_offload(const Interfaces& interfaces) {
  offload::Machine machine{.addresses = addresses_->assigned, .gso = config()->gso};
  for (const RunningInterface& interface : interfaces) machine.listener_devices[interface.id] = interface.device;
  lanes_.configure_offload(offload_.follow(config()->offload, std::move(machine)));
}

void Gateway::share_addresses(const Interfaces& interfaces) {
  for (const RunningInterface& interface : interfaces) {
    for (const auto& driver : interface.drivers) driver->follow_addresses(addresses_);
  }
}

InterfaceChange Gateway::prepare_drivers(const config::Config& config, const Interfaces& running,
                                         const PortSet& yielded) {
  const auto make = [this](const config::Interface& interface) {
    return make_drivers(interface, choose_driver_id(interface));
  };
  InterfaceChange change =
      prepare_interfaces(config, running, make, yielded, is_resuming() ? &inherited_.listeners : nullptr);

  // The exit comes with the first link. It stays even when no link is left, since remote flows may outlast theirs.
  const auto exit = std::find_if(running.begin(), running.end(), std::mem_fn(&RunningInterface::is_exit));
  if (exit != running.end()) {
    change.next.push_back(*exit);
  } else if (config.has_link() || inherited_.interfaces.contains(kExitName)) {
    change.added.push_back(make_drivers({.name = kExitName}, kExitDriver));
    change.next.push_back(change.added.back());
  }

  std::size_t readers = 0;
  for (const RunningInterface& interface : change.next) readers += interface.drivers.size();
  if (readers * PoolCache::kReserve > pool_.capacity()) {
    log_.warn("the reserves of {} readers exceed limits.memory, so memory may too; raise it to {}MiB or more", readers,
              (readers * PoolCache::kReserve * sizeof(Batch) >> 20U) + 1);
  }
  return change;
}

// Sessions name their driver by its id, so an interface that an upgrade hands over must keep it.
DriverId Gateway::choose_driver_id(const config::Interface& interface) {
  const auto inherited = inherited_.interfaces.find(interface.name);
  if (inherited != inherited_.interfaces.end()) return inherited->second.driver;
  last_driver_ = DriverId{static_cast<std::uint32_t>(last_driver_) + 1};
  return last_driver_;
}

RunningInterface Gateway::make_drivers(const config::Interface& interface, DriverId id) {
  RunningInterface made{interface, id};
  if (const auto inherited = inherited_.interfaces.find(interface.name); inherited != inherited_.interfaces.end())
    made.inherited_stats = inherited->second.packets;
  // A socket that an upgrade hands over stays bound, even if its address has gone meanwhile.
  const bool is_bound = inherited_.listeners.contains({interface.name, interface.listen.ports.first, 0});
  if (interface.wait && !is_bound) made.waiting_for = missing_for(interface);
  if (!made.waiting_for.empty()) return made;
  if (interface.is_link()) {
    const link::LinkDriver::Common common{router_.self(), router_.link_events(), scheduling_.of(TrafficClass::high)};
    const auto driver = std::make_shared<link::LinkDriver>(context_, id, interface.name, common);
    made.drivers.push_back(driver);
    made.link = {driver, &driver->link()};
    return made;
  }
  // The kernel gives a group's datagrams to every socket of the port, so more than one would gain nothing.
  made.drivers.resize(interface.group ? 1 : lanes_.shards());
  for (auto& driver : made.drivers) driver = std::make_shared<UdpDriver>(context_, id, interface.name);
  return made;
}

// The lanes get the drivers before the router gets the routes, so that no plan names a driver which a lane lacks.
void Gateway::install(Prepared& prepared) {
  Links links = attach(prepared.interfaces.next);
  log_.configure(prepared.config->log);
  context_.gso->store(prepared.config->gso);
  budget_.sessions.set_limit(prepared.config->limits.sessions);
  router_.install(std::move(prepared.routes), std::move(links));
}

Links Gateway::attach(const Interfaces& interfaces) {
  Links links;
  for (const RunningInterface& interface : interfaces) {
    std::vector<Driver*> drivers(interface.drivers.size());
    std::transform(interface.drivers.begin(), interface.drivers.end(), drivers.begin(),
                   [](auto& one) { return one.get(); });
    if (interface.waiting_for.empty()) {
      lanes_.attach(interface.id, drivers);
    } else {
      log_.info("{} waits for {}", interface.settings.name, interface.waiting_for);
    }
    if (interface.link) links[interface.settings.name] = interface.link;
  }
  return links;
}

// A flow belongs to the interface that now listens on its address, and in the lane of its route's priority.
Lanes::HomeOf Gateway::homes_of(const InterfaceChange& change) {
  std::unordered_map<DriverId, const RunningInterface*> staying;
  for (const RunningInterface& interface : change.next) {
    if (!interface.carries_any_class()) staying[interface.id] = &interface;
  }
  return [&change, staying = std::move(staying)](const Flow& flow) -> std::optional<Lanes::Home> {
    const RunningInterface* home = staying.contains(flow.driver) ? staying.at(flow.driver) : nullptr;
    for (auto [move, end] = change.port_moves.equal_range(flow.driver); move != end; ++move) {
      const auto listens = [&](const RunningInterface& one) {
        return one.settings.listen.ip.covers(flow.local.ip) && one.settings.listen.ports.contains(flow.local.port);
      };
      if ((home == nullptr || !listens(*home)) && listens(change.next[move->second])) home = &change.next[move->second];
    }
    if (home == nullptr) return std::nullopt;
    return Lanes::Home{home->id, home->classes.of(flow.client.ip)};
  };
}

Gateway::Readers Gateway::prepare_readers(const Interfaces& interfaces) {
  Readers readers;
  for (const RunningInterface& interface : interfaces) {
    const Priority priority =
        interface.carries_any_class() ? scheduling_.of_any_class() : scheduling_.of(interface.classes.most_urgent());
    for (std::uint8_t shard = 0; const auto& driver : interface.drivers)
      readers.emplace_back(driver->prepare_start(priority), LanePicker{nullptr, interface.classes, shard++});
  }
  return readers;
}

void Gateway::start_reading(Readers& readers) {
  for (auto& [start, lane_picker] : readers) {
    lane_picker.lanes = lanes_.map();
    start(std::move(lane_picker));
  }
}

void Gateway::stop_reading(const Interfaces& interfaces, Duration drain_time) {
  const auto deadline = after(drain_time);
  for (const RunningInterface& interface : interfaces) {
    for (const auto& driver : interface.drivers) driver->stop(deadline);
  }
  lanes_.catch_up();
}

// A session's line in the log names its upstream port, so it must end while its interface still has the socket.
void Gateway::end_sessions_of(const Interfaces& removed) {
  const auto deadline = after(kFlushTime);
  for (const RunningInterface& interface : removed) {
    for (const auto& driver : interface.drivers) driver->flush(deadline);
  }
  if (!removed.empty()) lanes_.review_sessions();
}

void Gateway::retire(const Interfaces& removed, Interfaces remaining) {
  const auto deadline = after(kFlushTime);
  PacketStats last_stats;
  for (const RunningInterface& interface : removed) {
    lanes_.detach(interface.id);
    for (const auto& driver : interface.drivers) driver->flush(deadline);
    last_stats += interface.stats();
  }
  auto in = running_.enter();
  in->lifetime.retired_packets += last_stats;
  in->interfaces.swap(remaining);
}

bool Gateway::must_bind_again() {
  const Interfaces all = running_.enter()->interfaces;
  return std::any_of(all.begin(), all.end(), [](const RunningInterface& interface) {
    if (!interface.waiting_for.empty()) return missing_for(interface.settings) != interface.waiting_for;
    const std::uint32_t device = device_index(interface.settings);
    return device != 0 && device != interface.device;
  });
}

void Gateway::shut_down() {
  forwarding_ = false;
  const Interfaces all = running_.enter()->interfaces;
  lanes_.configure_offload({});
  stop_reading(all, kDrainTime);
  lanes_.freeze(true);  // what they still hold is counted as dropped
  if (log_.wants_session_lines() && !all.empty()) log_last_sessions();
  retire(all, {});
}

// Nothing is being forwarded any more, so this may wait for the log, for as long as that makes progress.
void Gateway::log_last_sessions() {
  bool log_works = true;
  for (std::size_t count = 0; SessionRecord & record : lanes_.record(SIZE_MAX)) {
    if (count++ % 256 == 0 && log_works) log_works = log_.flush();
    log_session(log_, std::move(record), "shutdown");
  }
}

}  // namespace mesagate
