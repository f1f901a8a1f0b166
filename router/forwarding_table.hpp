// The data of the router's monitor: from interface and source to route, and from network to host or next hop.
// It does no I/O and reads no clock. Whatever is slow to build is built outside, and swapped in.
#pragma once

#include <set>

#include "net/kernel_tables.hpp"
#include "router/mesh/mesh_fib.hpp"
#include "router/network.hpp"
#include "router/route_matcher.hpp"

namespace mesagate {

using Networks = std::unordered_map<NetworkId, Network>;

/// Counts the changes of the table. A session remembers the count at which it was planned, and a lane compares the two
/// without entering the router's monitor. The count publishes nothing, since the table itself is read only inside.
class TableGeneration {
 public:
  /// That of the empty table.
  static constexpr std::uint64_t kFirst = 1;

  [[nodiscard]] std::uint64_t get() const { return value_.load(std::memory_order_relaxed); }
  std::uint64_t advance() { return value_.fetch_add(1, std::memory_order_relaxed) + 1; }

 private:
  std::atomic<std::uint64_t> value_{kFirst};
};

/// What the table would do with a flow.
struct DryRun {
  std::vector<Target> targets{};
  std::vector<ChoiceNotes> notes{};  // one for each target
  bool is_by_query = false;          // if so, a host is chosen for each DNS query, and there is no session
};

class ForwardingTable {
 public:
  explicit ForwardingTable(TableGeneration& generation) : generation_(generation) {}

  [[nodiscard]] std::uint64_t generation() const { return generation_.get(); }
  /// Whether a plan that was made at an earlier generation would still come out the same.
  [[nodiscard]] bool still_holds(const Flow& flow, std::uint64_t planned_at, CurrentTargets targets) const;
  /// Nothing if no route or export takes the flow.
  std::optional<Plan> plan(const Flow& flow, CurrentTargets current, const ServerName& name = {});
  std::optional<Plan> plan_new_flow(const Flow& flow, const Findings& findings);
  [[nodiscard]] const RouteMatcher& routes() const { return routes_; }
  /// The bans that were made by command. The routes heed them, but a change outdates no plan.
  Bans& bans() { return bans_; }
  /// The policy of a route that would take the flow to this network under some name. Nothing if there is none.
  [[nodiscard]] std::optional<RoutePolicy> policy_towards(const Flow& flow, NetworkId network) const;
  /// Why a flow has no plan.
  [[nodiscard]] DropReason refusal_of(const Flow& flow) const {
    if (flow.is_remote()) return DropReason::not_exported;
    return routes_.has_ban_on(flow) ? DropReason::denied : DropReason::no_route;
  }
  [[nodiscard]] NeighbourId next_hop(GatewayId gateway) const { return fib_.next_hop(gateway); }
  /// Null if the gateway is out of reach.
  [[nodiscard]] const std::string* name_of(GatewayId gateway) const {
    const auto found = fib_.names.find(gateway);
    return found == fib_.names.end() ? nullptr : &found->second;
  }
  /// For a gateway that is in reach.
  [[nodiscard]] Clock::time_point in_reach_since(GatewayId gateway) const { return in_reach_since_.at(gateway); }
  [[nodiscard]] const std::shared_ptr<const Permissions>& permissions() const { return fib_.permissions; }

  // These are for a route with `tcp` or `protocol: dns`, and choose only among this gateway's own hosts.
  HostChoice choose_for_connection(const RouteMatcher::Entry& route, const Flow& flow, TriedHosts tried);
  HostChoice choose_for_query(const RouteMatcher::Entry& route, const Flow& flow, TriedHosts tried,
                              bool is_second_opinion);
  /// Null if the network has no host with this address.
  [[nodiscard]] std::shared_ptr<HostState> host_at(NetworkId network, const Address& address) const;
  /// Whether a new flow of the route would stay here, and not go to another gateway.
  [[nodiscard]] bool serves_itself(const RouteMatcher::Entry& route) const;

  // These choose as for a real flow of the route, but change nothing. They are defined in explain/dry_run.cpp.
  DryRun dry_run(const RouteMatcher::Entry& route, const Flow& flow, CurrentTargets current, const ServerName& name);
  DryRun dry_run_of_connection(const RouteMatcher::Entry& route, const Flow& flow);

  // These are about QUIC, and are defined in quic/quic_hosts.cpp.
  /// Whether the flow's route or its host depends on its QUIC packets.
  [[nodiscard]] bool reads_quic(const Flow& flow) const;
  [[nodiscard]] QuicChoices quic_choices(const Flow& flow) const;

  // These leave the old contents in their arguments, to be freed outside the monitor.
  void swap(RouteMatcher& routes, Networks& networks);
  /// Replaces one network, whose hosts have changed without a reload.
  void swap(Network& network);
  void swap(MeshFib& fib);
  void swap(std::shared_ptr<const LocalAddresses>& addresses) { local_.swap(addresses); }
  /// Call when a host has died or recovered.
  void note_health_change() { health_changed_at_ = advance_generation(); }

  // For TableWatch.
  void add_watcher(NakedCondition& changed) { watchers_.push_back(&changed); }
  void remove_watcher(NakedCondition& changed) { std::erase(watchers_, &changed); }

 private:
  template <class Choose>
  DryRun on_copies(const RouteMatcher::Entry& route, Choose choose);
  std::optional<Plan> plan_local_flow(const Flow& flow, CurrentTargets current, const ServerName& name);
  std::optional<Plan> plan_remote_flow(const Flow& flow, CurrentTargets current);
  Target choose_target(NetworkId id, const Flow& flow, std::uint16_t port_offset, CurrentTargets current);
  /// The network that would answer a flow whose server name is unknown.
  [[nodiscard]] std::optional<NetworkId> network_of(const Flow& flow, CurrentTargets current) const;
  [[nodiscard]] EchoRisk echo_risk_of(const Flow& flow) const;
  [[nodiscard]] std::span<const ExitOffer> offers_for(NetworkId id) const;
  void outdate_all_plans() {
    all_outdated_at_ = advance_generation();
    network_changed_at_.clear();
  }
  std::uint64_t advance_generation() {
    const std::uint64_t generation = generation_.advance();
    for (NakedCondition* changed : watchers_) changed->notify();
    return generation;
  }

  TableGeneration& generation_;
  // The last generation at which each kind of change was made.
  std::uint64_t all_outdated_at_ = TableGeneration::kFirst;
  std::uint64_t health_changed_at_ = TableGeneration::kFirst;
  std::uint64_t mesh_changed_at_ = TableGeneration::kFirst;
  std::unordered_map<NetworkId, std::uint64_t> network_changed_at_;  // its hosts, or the exits that offer it
  std::vector<NakedCondition*> watchers_;
  Bans bans_;
  RouteMatcher routes_;
  Networks networks_;
  std::set<NetworkId> quic_networks_;  // those with `balance: quic`
  MeshFib fib_;
  std::unordered_map<GatewayId, Clock::time_point> in_reach_since_;
  std::shared_ptr<const LocalAddresses> local_ = std::make_shared<LocalAddresses>();
};

/// While it lives, every change of the table notifies a condition. Most sessions learn of a change from their next
/// datagram, and need no watch. It is for a lane that has sessions whose datagrams it does not see.
class TableWatch {
 public:
  TableWatch(Monitor<ForwardingTable>& table, NakedCondition& changed) : table_(table), changed_(changed) {
    table_.enter()->add_watcher(changed_);
  }
  TableWatch(const TableWatch&) = delete;
  TableWatch& operator=(const TableWatch&) = delete;
  ~TableWatch() { table_.enter()->remove_watcher(changed_); }

 private:
  Monitor<ForwardingTable>& table_;
  NakedCondition& changed_;
};

}  // namespace mesagate
