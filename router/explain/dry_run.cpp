// The part of ForwardingTable that says what it would do. It runs the code that forwards, on copies of the networks.
#include "router/forwarding_table.hpp"

namespace mesagate {
namespace {

/// While it lives, the two have changed places.
class SwappedNetworks {
 public:
  SwappedNetworks(Networks& one, Networks& other) : one_(one), other_(other) { one_.swap(other_); }
  SwappedNetworks(const SwappedNetworks&) = delete;
  SwappedNetworks& operator=(const SwappedNetworks&) = delete;
  ~SwappedNetworks() { one_.swap(other_); }

 private:
  Networks& one_;
  Networks& other_;
};

DryRun dry_run_to(NetworkId network, const HostChoice& host, bool is_by_query) {
  DryRun run{.is_by_query = is_by_query};
  run.targets.push_back(host.state ? Target{network, HostDestination{host.address, host.socket, host.client_address}}
                                   : Target{network, NoDestination{host.drop_reason}});
  return run;
}

}  // namespace

template <class Choose>
DryRun ForwardingTable::on_copies(const RouteMatcher::Entry& route, Choose choose) {
  Networks copies;
  for (const NetworkId id : route.networks) {
    if (const auto own = networks_.find(id); own != networks_.end()) copies.emplace(id, own->second.copy_for_dry_run());
  }
  const SwappedNetworks swapped(networks_, copies);
  DryRun run = choose();
  for (const Target& target : run.targets) {
    const auto copy = networks_.find(target.network);
    run.notes.push_back(copy != networks_.end() ? copy->second.notes() : ChoiceNotes());
  }
  return run;
}

DryRun ForwardingTable::dry_run(const RouteMatcher::Entry& route, const Flow& flow, CurrentTargets current,
                                const ServerName& name) {
  const auto plan_session = [&] { return plan(flow, current, name).value_or(Plan()); };
  if (route.policy.dns && serves_itself(route)) {
    // A flow that has a session at another gateway keeps it.
    DryRun kept = current.empty() ? DryRun() : on_copies(route, [&] {
      Plan made = plan_session();
      return made.takes_requests ? DryRun{std::move(made.targets)} : DryRun();
    });
    return kept.targets.empty() ? dry_run_of_connection(route, flow) : std::move(kept);
  }
  return on_copies(route, [&] { return DryRun{plan_session().targets}; });
}

// Over TCP too, each DNS query gets its host as one over UDP does.
DryRun ForwardingTable::dry_run_of_connection(const RouteMatcher::Entry& route, const Flow& flow) {
  return on_copies(route, [&] {
    const bool is_dns = route.policy.dns;
    const HostChoice host = is_dns ? choose_for_query(route, flow, {}, false) : choose_for_connection(route, flow, {});
    return dry_run_to(route.networks.front(), host, is_dns);
  });
}

}  // namespace mesagate
