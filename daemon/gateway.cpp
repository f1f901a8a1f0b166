#include "daemon/gateway.hpp"

#include "daemon/requirements.hpp"
#include "drivers/channel.hpp"
#include "drivers/link/link_driver.hpp"
#include "drivers/listener.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr auto kResolveTime = 2s;
constexpr auto kDrainTime = 100ms;
constexpr auto kFlushTime = 200ms;

int channel_descriptor_limit() {
  const int limit = raise_descriptor_limit();
  return limit - std::clamp(limit / 8, 8, 128);
}

std::uint32_t channel_capacity(const config::Config& config, const Interfaces& interfaces, int descriptor_limit) {
  constexpr std::int64_t kOwnDescriptors = 16;
  constexpr std::int64_t kDescriptorsPerDriver = 6;
  std::int64_t left = descriptor_limit - kOwnDescriptors;
  for (const RunningInterface& one : interfaces)
    left -= std::ssize(one.drivers) * (one.settings.listen.ports.size() + kDescriptorsPerDriver);
  for (const config::Network& network : config.networks) left -= network.health.send ? std::ssize(network.hosts) : 0;
  return static_cast<std::uint32_t>(std::clamp<std::int64_t>(left, 1, ephemeral_ports()));
}

bool meets_any_class(const RunningInterface& interface) { return interface.link || interface.id == kExitDriver; }

}  // namespace

Gateway::Gateway(Log& log, const config::Config& config, const HandOver* inherited)
    : log_(log),
      scheduling_(config.realtime, log),
      pool_(config.limits.memory),
      context_{log, pool_, channel_descriptor_limit()},
      router_(log, {.memory = inherited != nullptr ? inherited->router : RouterMemory{},
                    .priority = scheduling_.of(TrafficClass::high)}),
      lanes_({router_.table(), budget_, router_.self(), log}, scheduling_, config.dispatchers) {
  auto in = wiring_.enter();
  in->config = std::make_shared<config::Config>(config);
  if (inherited == nullptr) return;
  in->history = inherited->history;
  budget_.skip_numbers(inherited->flows_numbered);
  for (const auto& [name, id] : inherited->drivers) last_driver_ = std::max(last_driver_, id);
}

Gateway::~Gateway() { shut_down(); }

void Gateway::apply(config::Config config, HandOver* inherited) {
  const auto wanted = std::make_shared<const config::Config>(std::move(config));
  const Wiring running = *wiring_.enter();
  refuse_restart_settings(*running.config, *wanted);
  require_privileges(*wanted);
  const InterfaceChange change = prepare(*wanted, running.interfaces, inherited);
  router_.look_ahead(*wanted, after(kResolveTime));

  // Nothing fails from here on. Old interfaces finish under the old routes, and new ones begin under the new.
  // Sessions can change lanes only while nothing is being read; datagrams wait in the kernel meanwhile.
  const bool must_regroup = change.changes_classes || lanes_.map_is_outdated();
  stop_reading(change.removed, kDrainTime);
  if (must_regroup) stop_reading(change.next, {});
  wire(wanted, change.next);
  for (const auto& commit : change.commits) commit();
  if (must_regroup) regroup(change.next, inherited);
  start_reading(must_regroup ? change.next : change.added);
  wiring_.enter()->config = wanted;
  retire(change.removed, change.next);
  lanes_.review_sessions();
  forwarding_ = true;
}

InterfaceChange Gateway::prepare(const config::Config& config, Interfaces running, HandOver* inherited) {
  std::optional<RunningInterface> exit;
  if (!running.empty() && running.back().id == kExitDriver) {
    exit = running.back();
    running.pop_back();
  }
  const auto make = [&](const config::Interface& interface) {
    if (inherited != nullptr) return make_drivers(interface, inherited->drivers.at(interface.name));
    last_driver_ = DriverId{static_cast<std::uint32_t>(last_driver_) + 1};
    return make_drivers(interface, last_driver_);
  };
  InterfaceChange change =
      prepare_interfaces(config, running, make, inherited != nullptr ? &inherited->listeners : nullptr);
  if (!exit && config.has_link()) exit = change.added.emplace_back(make_drivers({.name = ":exit"}, kExitDriver));
  if (exit) change.next.push_back(*exit);  // even with no link left, since visiting flows may outlast theirs

  std::size_t readers = 0;
  for (const RunningInterface& interface : change.next) {
    readers += interface.drivers.size();
    for (const TrafficClass one : {TrafficClass::high, TrafficClass::normal, TrafficClass::low}) {
      if (meets_any_class(interface) || interface.classes.has(one)) lanes_.use(one);
    }
  }
  if (readers * Share::kReserve > pool_.capacity()) {
    log_.warn("the reserves of {} readers exceed limits.memory, so memory may too; raise it to {}MiB or more", readers,
              (readers * Share::kReserve * sizeof(Batch) >> 20U) + 1);
  }
  return change;
}

RunningInterface Gateway::make_drivers(const config::Interface& interface, DriverId id) {
  RunningInterface made{interface, id};
  if (interface.is_link()) {
    const link::LinkDriver::Common common{router_.self(), router_.news(), scheduling_.of(TrafficClass::high)};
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

void Gateway::wire(const std::shared_ptr<const config::Config>& config, const Interfaces& interfaces) {
  DriverMap attachments;
  Links links;
  for (const RunningInterface& interface : interfaces) {
    std::vector<Driver*> drivers(interface.drivers.size());
    std::transform(interface.drivers.begin(), interface.drivers.end(), drivers.begin(),
                   [](auto& one) { return one.get(); });
    lanes_.attach(interface.id, drivers);
    attachments[interface.settings.name] = {interface.id, interface.device};
    if (interface.link) links[interface.settings.name] = interface.link;
  }
  log_.configure(config->log);
  budget_.set_limits(config->limits.sessions, channel_capacity(*config, interfaces, context_.channel_descriptor_limit));
  router_.install(config, std::move(attachments), std::move(links));
}

void Gateway::regroup(const Interfaces& interfaces, const HandOver* inherited) {
  std::unordered_map<DriverId, const SourceClasses*> classes;
  for (const RunningInterface& interface : interfaces) {
    if (!meets_any_class(interface)) classes[interface.id] = &interface.classes;
  }
  const auto class_of = [&](const Flow& flow) {
    const auto found = classes.find(flow.driver);
    return found == classes.end() ? std::nullopt : std::optional(found->second->of(flow.client.ip));
  };
  if (inherited != nullptr) {
    for (const SessionRecord& record : inherited->sessions) {
      lanes_.restore(record, class_of(record.flow).value_or(LaneId::birthplace(record.id).traffic_class));
    }
  }
  lanes_.regroup(class_of);
}

void Gateway::start_reading(const Interfaces& interfaces) {
  for (const RunningInterface& interface : interfaces) {
    const Priority priority =
        meets_any_class(interface) ? scheduling_.of_any_class() : scheduling_.of(interface.classes.most_urgent());
    for (std::uint8_t shard = 0; const auto& driver : interface.drivers) {
      driver->start({lanes_.map(), interface.classes, shard++}, priority);
    }
  }
}

void Gateway::stop_reading(const Interfaces& interfaces, Duration drain_time) {
  const auto deadline = after(drain_time);
  for (const RunningInterface& interface : interfaces) {
    for (const auto& driver : interface.drivers) driver->stop(deadline);
  }
  lanes_.catch_up();
}

void Gateway::retire(const Interfaces& removed, Interfaces remaining) {
  const auto deadline = after(kFlushTime);
  Books last_books;
  for (const RunningInterface& interface : removed) {
    lanes_.detach(interface.id);
    for (const auto& driver : interface.drivers) driver->flush(deadline);
    last_books += interface.books();
  }
  auto in = wiring_.enter();
  in->history.retired += last_books;
  in->interfaces.swap(remaining);
}

bool Gateway::has_new_devices() {
  const Interfaces all = wiring_.enter()->interfaces;
  return std::any_of(all.begin(), all.end(), [](const RunningInterface& interface) {
    const std::uint32_t device = device_index(interface.settings);
    return device != 0 && device != interface.device;
  });
}

void Gateway::hand_over(const std::function<void(HandOver&)>& leave) {
  const Wiring running = *wiring_.enter();
  HandOver state{.history = running.history};
  state.keep_config(*running.config);
  stop_reading(running.interfaces, {});
  lanes_.freeze(true);
  try {
    const auto deadline = after(kFlushTime);
    for (const RunningInterface& interface : running.interfaces) {
      state.drivers[interface.settings.name] = interface.id;
      for (const auto& driver : interface.drivers) {
        driver->flush(deadline);
        state.history.retired.lost_in_kernel -= driver->hand_over(interface.settings.name, state.listeners);
      }
      state.history.retired += interface.books();
    }
    state.history.retired += lanes_.read().books;
    state.flows_numbered = budget_.next_number();
    state.sessions = lanes_.record(SIZE_MAX);
    state.router = router_.memory();
    leave(state);
  } catch (const std::exception&) {
    lanes_.freeze(false);
    start_reading(running.interfaces);
    throw;
  }
}

void Gateway::shut_down() {
  forwarding_ = false;
  const Interfaces all = wiring_.enter()->interfaces;
  stop_reading(all, kDrainTime);
  retire(all, {});
}

}  // namespace mesagate
