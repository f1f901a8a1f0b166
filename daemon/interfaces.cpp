#include "daemon/interfaces.hpp"

#include "config/yaml/problems.hpp"
#include "daemon/scope_exit.hpp"
#include "drivers/udp/listener.hpp"
#include "router/route_matcher.hpp"

namespace mesagate {
namespace {

using Candidates = std::vector<const RunningInterface*>;

/// Lets new sockets bind beside those of these interfaces, or no longer.
void yield_listener_ports(const Candidates& interfaces, bool yielding) {
  for (const RunningInterface* old : interfaces) {
    for (const auto& driver : old->drivers.shards) driver->yield_ports(yielding);
  }
}

bool overlaps_any(const Candidates& interfaces, const config::Interface& wanted) {
  return std::ranges::any_of(interfaces, [&](const auto* old) { return config::overlap(old->settings, wanted); });
}

/// Gives each wanted interface that has no predecessor yet the first candidate that fits.
template <class Fits>
void pair_up(const std::vector<config::Interface>& wanted, Candidates& candidates, Candidates& predecessors,
             Fits fits) {
  for (std::size_t index = 0; index < wanted.size(); ++index) {
    if (predecessors[index] != nullptr) continue;
    const auto found = std::ranges::find_if(candidates, [&](const auto* old) {
      return old->settings.type == wanted[index].type && old->settings.group == wanted[index].group &&
             fits(old->settings, wanted[index]);
    });
    if (found == candidates.end()) continue;
    predecessors[index] = *found;
    candidates.erase(found);
  }
}

/// Finds the ports that go to another interface than their own's successor, as when a range is split or merged.
PortMoves find_port_moves(const Candidates& changing, const std::vector<config::Interface>& wanted,
                          const Candidates& predecessors) {
  PortMoves port_moves;
  for (const RunningInterface* old : changing) {
    for (std::size_t place = 0; place < wanted.size() && !old->settings.is_link(); ++place) {
      if (predecessors[place] != old && !wanted[place].is_link() && config::overlap(old->settings, wanted[place]))
        port_moves.emplace(old->drivers.id, place);
    }
  }
  return port_moves;
}

/// An interface that takes ports over on the same address gets the very sockets, so whatever waits in them is not lost.
void pass_sockets_on(const Candidates& changing, const std::vector<config::Interface>& wanted,
                     const PortMoves& port_moves, std::size_t place, const RunningInterface* predecessor,
                     BindOptions& bind_options) {
  if (port_moves.empty()) return;
  for (const RunningInterface* old : changing) {
    for (auto [move, end] = port_moves.equal_range(old->drivers.id); move != end; ++move) {
      const config::Interface& before = old->settings;
      const config::Interface& after = wanted[move->second];
      if (before.listen.ip != after.listen.ip || before.device != after.device || before.group != after.group) continue;
      if (old == predecessor) bind_options.given_away.push_back(after.listen.ports);
      if (move->second != place) continue;
      for (const auto& driver : old->drivers.shards) driver->list_listeners(after.name, bind_options.taken_over);
    }
  }
}

/// Of the sockets that share each port, the last has joined `group`, and the first a group in `listen`.
std::map<std::uint16_t, int> members_by_port(const RunningInterface& interface) {
  ListenerDescriptors listeners;
  for (const auto& driver : interface.drivers.shards) driver->list_listeners(interface.settings.name, listeners);
  std::map<std::uint16_t, int> members;
  for (const auto& [name, socket] : listeners) {
    if (name.slot == 0 || !interface.settings.listens_on_group()) members[name.port] = socket;
  }
  return members;
}

/// The device on which the interface joins its group, or 0 if the kernel chooses.
std::uint32_t group_device(const RunningInterface& interface) {
  const std::uint32_t zone = interface.settings.listen.ip.scope;
  return zone != 0 ? zone : interface.device;
}

/// A reload keeps the sockets of an interface whose `ttl` has changed.
void apply_ttl(const RunningInterface& interface) {
  for (const auto& [port, socket] : members_by_port(interface))
    set_multicast_ttl(socket, interface.settings.group->ip, interface.settings.ttl);
}

}  // namespace

// Each wanted interface is matched with a running one, its predecessor, whose drivers and sessions it keeps: first with
// one on exactly the same address, and then with one that overlaps. Names play no part, so renaming loses nothing.
InterfaceChange prepare_interfaces(const config::Config& config, const Interfaces& running,
                                   const MakeDrivers& make_drivers, const PortSet& yielded,
                                   ListenerDescriptors* inherited) {
  Candidates unclaimed;
  for (const RunningInterface& old : running) {
    if (old.waiting_for.empty()) unclaimed.push_back(&old);
  }
  Candidates predecessors(config.interfaces.size());
  pair_up(config.interfaces, unclaimed, predecessors, [](const auto& old, const auto& wanted) {
    // A link-local address is the same as before even if its device has a new number.
    return old.listen.ports == wanted.listen.ports && old.listen.ip.bytes == wanted.listen.ip.bytes &&
           old.listen.zone == wanted.listen.zone && old.device == wanted.device;
  });
  const Candidates changing = unclaimed;
  yield_listener_ports(changing, true);
  const ScopeExit stop_yielding([&] { yield_listener_ports(changing, false); });
  pair_up(config.interfaces, unclaimed, predecessors,
          [](const auto& old, const auto& wanted) { return !old.is_link() && config::overlap(old, wanted); });

  InterfaceChange change;
  for (const RunningInterface* old : unclaimed) change.removed.push_back(old->drivers);
  change.port_moves = find_port_moves(changing, config.interfaces, predecessors);
  auto classes = classes_of(config);
  for (std::size_t index = 0; const config::Interface& wanted : config.interfaces) {
    const std::size_t place = index++;
    const RunningInterface* predecessor = predecessors[place];
    try {
      RunningInterface& next = change.next.emplace_back(predecessor != nullptr ? *predecessor : make_drivers(wanted));
      next.settings = wanted;
      next.drivers.name = wanted.name;
      next.drivers.classes = std::move(classes.at(wanted.name));
      if (const std::uint32_t device = device_index(wanted); device != 0 || wanted.device.empty()) next.device = device;
      BindOptions bind_options{config.name, overlaps_any(changing, wanted), 0,
                               static_cast<std::uint8_t>(next.drivers.shards.size()), inherited};
      bind_options.yielded = &yielded;
      pass_sockets_on(changing, config.interfaces, change.port_moves, place, predecessor, bind_options);
      for (; bind_options.slot < bind_options.slots; ++bind_options.slot) {
        change.commits.push_back(next.drivers.shards[bind_options.slot]->prepare(wanted, bind_options));
      }
      if (wanted.group && wanted.group->ip.is_multicast()) change.commits.emplace_back([next] { apply_ttl(next); });
      if (predecessor == nullptr) change.added.push_back(next.drivers);
      if (predecessor != nullptr && predecessor->drivers.classes != next.drivers.classes) change.changes_classes = true;
    } catch (const std::runtime_error& error) {
      throw ListenError(config::locate(config, wanted.position, error.what()));
    }
  }
  return change;
}

Lanes::HomeOf homes_in(const Interfaces& next, const PortMoves& port_moves) {
  std::unordered_map<DriverId, const RunningInterface*> staying;
  for (const RunningInterface& interface : next) {
    if (!interface.drivers.carries_any_class) staying[interface.drivers.id] = &interface;
  }
  return [&next, &port_moves, staying = std::move(staying)](const Flow& flow) -> std::optional<Lanes::Home> {
    const auto listens = [&](const RunningInterface& one) {
      return one.settings.listen.ip.covers(flow.local.ip) && one.settings.listen.ports.contains(flow.local.port);
    };
    const RunningInterface* home = staying.contains(flow.driver) ? staying.at(flow.driver) : nullptr;
    for (auto [move, end] = port_moves.equal_range(flow.driver); move != end; ++move) {
      if ((home == nullptr || !listens(*home)) && listens(next[move->second])) home = &next[move->second];
    }
    if (home == nullptr) return std::nullopt;
    return Lanes::Home{home->drivers.id, home->drivers.classes.of(flow.client.ip)};
  };
}

bool must_bind_again(const Interfaces& interfaces) {
  return std::ranges::any_of(interfaces, [](const RunningInterface& interface) {
    if (!interface.waiting_for.empty()) return missing_for(interface.settings) != interface.waiting_for;
    const std::uint32_t device = device_index(interface.settings);
    return device != 0 && device != interface.device;
  });
}

// A socket that still thinks it is a member must leave first. All leave before any joins, because the device counts its
// members, and would take a late leaving for that of one who has just joined.
void rejoin_groups(const Interfaces& interfaces, Log& log) {
  std::optional<Memberships> memberships;
  Candidates forgotten;
  for (const RunningInterface& interface : interfaces) {
    const std::optional<config::Group> group = interface.settings.joined_group();
    if (!group || interface.drivers.shards.empty()) continue;
    if (!memberships) memberships = Memberships::read();
    const std::uint32_t device = group_device(interface);
    if (!memberships->lacks(group->ip, device) || device_index(interface.settings) != interface.device) continue;
    forgotten.push_back(&interface);
    for (const auto& [port, socket] : members_by_port(interface)) leave_group(socket, group->ip, device);
  }
  for (const RunningInterface* interface : forgotten) {
    const auto [group, source] = *interface->settings.joined_group();
    int error = 0;
    for (const auto& [port, socket] : members_by_port(*interface))
      error = std::max(error, join_group(socket, group, group_device(*interface), source));
    if (error == 0) {
      log.info("{} has joined {} again", interface->settings.name, group.to_string());
    } else if (error != ENODEV) {  // without a `device`, it needs a route to the group, which may be yet to come
      log.warn("{} cannot join {} again: {}", interface->settings.name, group.to_string(),
               std::generic_category().message(error));
    }
  }
}

}  // namespace mesagate
