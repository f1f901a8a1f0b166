#include "daemon/budget_updater.hpp"

#include <filesystem>

namespace mesagate {
namespace {

constexpr std::size_t kFewPorts = 4096;

void add_ports(PortRange range, PortSet& into) {
  for (unsigned port = range.first; port <= range.last; ++port) into.set(port);
}

/// Nothing if /proc is hidden, or there is no descriptor left to read it with.
std::optional<std::int64_t> count_open_descriptors() {
  std::error_code error;
  std::int64_t count = 0;
  for (std::filesystem::directory_iterator entry("/proc/self/fd", error); !error && entry != end(entry);
       entry.increment(error)) {
    ++count;
  }
  return error ? std::nullopt : std::optional(count);
}

/// The usable ports that are free or ours. Sessions come and go during a count. Taking the larger number of ours errs
/// towards too many, which the kernel's refusal soon corrects, whereas too few would end sessions for nothing.
std::size_t count_available(const PortSet& usable, const Quota& ours) {
  const std::uint32_t before = ours.used();
  const auto in_use = read_ports_in_use();
  return in_use ? std::max(before, ours.used()) + (usable & ~*in_use).count() : usable.count();
}

}  // namespace

ConfiguredPorts ConfiguredPorts::of(const config::Config& config, const LocalAddresses& local) {
  ConfiguredPorts ports;
  // Any name may turn out to be this machine. One port is cheap to keep free, but a range is not.
  const auto add_if_local = [&](const HostPorts& host) {
    const bool may_be_local =
        host.name.empty() ? local.is_own(host.ip) : host.name == "localhost" || host.ports.size() == 1;
    if (may_be_local) add_ports(host.ports, ports.hosts);
  };
  for (const config::Interface& interface : config.interfaces) {
    add_ports(interface.listen.ports, ports.listeners);
    ports.listen_addresses.push_back(interface.listen);
    for (const HostPorts& peer : interface.peers) add_if_local(peer);
  }
  std::set<Ip> bound;
  for (const config::Network& network : config.networks) {
    for (const config::Host& host : network.hosts) {
      if (host.address.ports.first != 0) add_if_local(host.address);
    }
    if (network.source_port.number != 0) ports.source_ports.set(network.source_port.number);
    bound.insert(network.bind.begin(), network.bind.end());
  }
  ports.bind_addresses = bound.size();
  return ports;
}

PortSet ConfiguredPorts::reserved_among(const PortSet& ephemeral) const {
  const bool leaves_enough = (ephemeral & ~listeners & ~hosts).count() >= (ephemeral & ~listeners).count() / 8;
  return ephemeral & (source_ports | (leaves_enough ? listeners | hosts : listeners));
}

BudgetUpdater::BudgetUpdater(SessionBudget& budget, PortPicker& ports, int descriptor_limit)
    : budget_(budget),
      ports_(ports),
      descriptor_limit_(descriptor_limit),
      process_(fork_service({.name = "budget"}, [this] {
        for (;;) {
          budget_.recount_wanted.wait();
          recount();
        }
      })) {}

ConfiguredPorts BudgetUpdater::reserve(const ConfiguredPorts& ports) {
  auto configured = configured_.enter();
  apply(ports);
  return std::exchange(*configured, ports);
}

PortSet BudgetUpdater::apply(const ConfiguredPorts& configured) {
  const PortSet ephemeral = read_ephemeral_ports();
  const PortSet reserved = configured.reserved_among(ephemeral);
  ports_.set(ephemeral, reserved);
  ports_.kept.reserve(
      {read_reserved_ports() | configured.hosts | configured.source_ports, configured.listen_addresses});
  return ephemeral & ~reserved;
}

void BudgetUpdater::count(const ConfiguredPorts& configured) {
  const PortSet usable = apply(configured);
  // Where ports are few, a count is cheap and an error matters, so the best of several is taken.
  const int counts = usable.count() < kFewPorts ? 3 : 1;
  std::size_t available = usable.count();
  for (int done = 0; done < counts; ++done) available = std::min(available, count_available(usable, budget_.ports));
  budget_.ports.set_limit(ports_for_sessions(static_cast<std::uint32_t>(available)));
  // A socket that is bound to no address takes its port on all of them.
  const std::size_t for_sessions = ports_for_sessions(static_cast<std::uint32_t>(usable.count()));
  const std::size_t each = for_sessions - std::min<std::size_t>(budget_.ports.used(), for_sessions);
  budget_.bound_ports.set_limit(configured.bind_addresses == 0 ? UINT32_MAX
                                                               : static_cast<std::uint32_t>(std::min<std::size_t>(
                                                                     configured.bind_addresses * each, UINT32_MAX)));

  const std::uint32_t descriptors_before = budget_.descriptors.used();
  if (const auto open = count_open_descriptors()) {
    const std::int64_t others = *open - std::max(descriptors_before, budget_.descriptors.used());
    budget_.descriptors.set_limit(
        static_cast<std::uint32_t>(std::clamp<std::int64_t>(descriptor_limit_ - others, 1, INT_MAX)));
  }
}

}  // namespace mesagate
