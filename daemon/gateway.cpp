#include "daemon/gateway.hpp"

#include "config/problems.hpp"
#include "drivers/udp_driver.hpp"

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

void refuse_restart_settings(const config::Config& running, const config::Config& wanted) {
  config::Problems problems(wanted.file);
  const auto compare = [&](std::string_view key, const auto& before, const auto& after) {
    if (before != after)
      problems.add({}, "changing '{}' needs a restart; restart, or change it back to reload the rest", key);
  };
  compare("limits.memory", running.limits.memory, wanted.limits.memory);
  problems.throw_if_any();
}

DriverMap map_drivers(const Interfaces& interfaces) {
  DriverMap drivers;
  for (const RunningInterface& interface : interfaces) drivers.emplace(interface.settings.name, interface.id);
  return drivers;
}

}  // namespace

Gateway::Gateway(Log& log, const config::Config& config)
    : log_(log),
      pool_(config.limits.memory),
      context_{log, pool_, channel_descriptor_limit()},
      router_(log),
      lane_({.name = "dispatcher", .priority = Priority::batch(this_process::priority().level)}, router_.table(),
            budget_, log) {
  wiring_.enter()->config = std::make_shared<config::Config>(config);
}

Gateway::~Gateway() { shut_down(); }

RunningInterface Gateway::make_driver(const config::Interface& interface) {
  const DriverId id{++last_driver_};
  auto driver = std::make_shared<UdpDriver>(context_, id, interface.name);
  driver->start(lane_.inbox());  // it has no sockets to read until the commit
  return {interface, id, std::move(driver)};
}

void Gateway::apply(config::Config config) {
  const auto wanted = std::make_shared<const config::Config>(std::move(config));
  const Wiring running = *wiring_.enter();
  refuse_restart_settings(*running.config, *wanted);
  const InterfaceChange change =
      prepare_interfaces(*wanted, running.interfaces, std::bind_front(&Gateway::make_driver, this));
  router_.look_ahead(*wanted, after(kResolveTime));

  // Nothing fails from here on. Old interfaces finish under the old routes, and new ones begin under the new.
  stop_reading(change.removed);
  for (const RunningInterface& interface : change.added) lane_.attach(interface.id, *interface.driver);
  log_.configure(wanted->log);
  budget_.set_limit(wanted->limits.sessions);
  router_.install(wanted, map_drivers(change.next));
  for (const auto& commit : change.commits) commit();
  wiring_.enter()->config = wanted;
  retire(change.removed, change.next);
  lane_.review_sessions();
}

void Gateway::count_reload(bool done) {
  auto in = wiring_.enter();
  ++(done ? in->reloads : in->failed_reloads);
}

void Gateway::shut_down() {
  const Interfaces all = wiring_.enter()->interfaces;
  stop_reading(all);
  retire(all, {});
}

void Gateway::stop_reading(const Interfaces& interfaces) {
  const auto deadline = after(kDrainTime);
  for (const RunningInterface& interface : interfaces) interface.driver->stop(deadline);
  lane_.catch_up();
}

void Gateway::retire(const Interfaces& removed, Interfaces remaining) {
  const auto deadline = after(kFlushTime);
  Books last_books;
  for (const RunningInterface& interface : removed) {
    lane_.detach(interface.id);
    interface.driver->flush(deadline);
    last_books += interface.driver->books();
  }
  auto in = wiring_.enter();
  in->retired += last_books;
  in->interfaces.swap(remaining);
}

Status Gateway::status() {
  auto in = wiring_.enter();
  Status status{in->config->name, budget_.used(), in->reloads, in->failed_reloads, in->retired};
  status.packets += lane_.books();
  for (const RunningInterface& interface : in->interfaces) status.packets += interface.driver->books();
  return status;
}

}  // namespace mesagate
