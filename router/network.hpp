// A network that this gateway delivers to, and the choice among its hosts.
//
// A reload plans every flow again, so keeping a flow where it is must not take a walk over all hosts. What depends on
// all of them is worked out once, and again only when a host's availability has changed.
#pragma once

#include <map>

#include "router/plan.hpp"
#include "router/queries/retry_budget.hpp"
#include "router/quic/quic_hosts.hpp"
#include "router/source_pool.hpp"

namespace mesagate {

/// What a network has weighed in a dry run.
struct ChoiceNotes {
  std::size_t candidates = 0;    // the hosts that it chose among, which are none if the flow has kept its host
  std::vector<Address> turns{};  // the hosts that take turns, under `per-datagram`
  bool is_backup = false;
  HostState::Availability availability = HostState::Availability::up;
};

class Network {
 public:
  struct Host {
    std::optional<Ip> ip;        // unset while its name has never resolved
    PortRange ports;             // both are 0 if it takes the port that the client used
    std::uint32_t weight = 1;    // 0 while it is draining
    std::uint64_t identity = 0;  // a hash of its text in the config
    std::shared_ptr<HostState> state;
    bool broadcast = false;
    std::uint32_t tier = 0;   // it is used only while all hosts of lower tiers are down
    std::int64_t credit = 0;  // its current weight in smooth weighted round-robin
  };
  struct Group {
    DriverId driver{};
    std::uint32_t device = 0;
    HostPorts address;
    std::optional<std::uint8_t> ttl{};
  };

  Network(const config::Network& settings, std::vector<Host> hosts, std::optional<Group> group, SourcePool sources = {},
          RotationCensus* census = nullptr);

  /// A copy that chooses as this network would just now. It takes no lease and reports no fault, so its choices change
  /// nothing outside it.
  [[nodiscard]] Network copy_for_dry_run() const;
  /// Only for such a copy.
  [[nodiscard]] const ChoiceNotes& notes() const { return *dry_run_; }

  [[nodiscard]] NetworkId id() const { return id_; }
  [[nodiscard]] bool is_exported() const { return exported_; }
  [[nodiscard]] bool balances_quic() const { return balance_ == config::Balance::quic; }
  /// Adds the live hosts to the list, those that are draining too.
  void list_quic_hosts(const Flow& flow, std::uint16_t port_offset, std::vector<QuicHost>& list) const;
  /// Whether there is a live host for new flows, and an address to send to it from.
  [[nodiscard]] bool is_alive() const;
  /// Whether the flow is on a live host that takes no new ones.
  [[nodiscard]] bool is_draining(CurrentTargets current) const;

  /// Keeps a flow on a host that it has, unless that has died and another lives, or is a backup that is no longer
  /// needed. If all are dead, all stay in use.
  Target choose_target(const Flow& flow, std::uint16_t port_offset, CurrentTargets current);
  /// Once the preferred hosts have been tried, this goes on to the backups.
  HostChoice choose_for_connection(const Flow& flow, std::uint16_t port_offset, TriedHosts tried);
  /// A retry that the budget does not allow is refused as `overload`.
  HostChoice choose_for_query(const Flow& flow, std::uint16_t port_offset, TriedHosts tried, bool is_second_opinion);
  /// Null if no host has this address.
  [[nodiscard]] std::shared_ptr<HostState> host_at(const Address& address) const;

 private:
  /// What `least-sessions` counts.
  using Load = std::atomic<std::uint32_t> HostState::*;
  /// What the hosts' availability means for flows with one port offset.
  struct Survey {
    std::uint64_t changes = 0;
    std::uint16_t port_offset = 0;
    bool any_alive = false;
    bool any_ready = false;               // some host takes a new flow without being a last resort
    std::optional<std::uint32_t> tier{};  // that new flows go to
  };
  /// All that a rotation depends on in a flow: the client's port, the port offset, the address that would be a loop,
  /// and whether the client has IPv4. Each is left at its default where it makes no difference.
  using RotationKey = std::tuple<std::uint16_t, std::uint16_t, Address, bool>;
  struct KnownRotation {
    std::optional<std::uint64_t> changes{};
    std::weak_ptr<const Rotation> rotation{};
    Ip wildcard{};
  };

  [[nodiscard]] std::uint64_t changes() const;
  [[nodiscard]] const Survey& survey(std::uint16_t port_offset) const;
  /// The first host that has the address of one of these targets, and `fits` with that target's port. Null if none
  /// does.
  template <class Fits>
  [[nodiscard]] const Host* find_current(CurrentTargets current, Fits fits) const;
  [[nodiscard]] RotationKey rotation_key(const Flow& flow, std::uint16_t port_offset) const;
  /// Null if no host can have a turn.
  std::shared_ptr<const Rotation> renew(KnownRotation& known, const Flow& flow, std::uint16_t port_offset);
  const Host* choose_host(const Flow& flow, std::uint16_t port_offset, CurrentTargets current);
  Target choose_rotation(const Flow& flow, std::uint16_t port_offset, CurrentTargets current);
  [[nodiscard]] std::vector<Rotation::Member> list_members(const Flow& flow, std::uint16_t port_offset) const;
  template <class Usable>
  Host* balance(const Ip& client, Load load, Usable usable);
  /// Takes a host that is stalled only if all are.
  template <class Usable>
  const Host* balance_query(const Flow& flow, Usable usable);
  HostChoice choose_for_retry(const Flow& flow, std::uint16_t port_offset, TriedHosts tried, bool is_second_opinion);
  /// Whether the host can be given a flow that is new, if its tier is in use.
  [[nodiscard]] static bool takes(const Host& host, const Flow& flow, std::uint16_t port_offset, const Survey& all);
  HostChoice way_to(const Host* host, const Flow& flow, std::uint16_t port_offset, CurrentTargets current);
  template <class Usable>
  [[nodiscard]] std::optional<std::uint32_t> lowest_tier(Usable usable) const;
  Outbound choose_outbound(const Flow& flow, const Ip& host, CurrentTargets current);
  [[nodiscard]] UpstreamOptions socket_options_for(const Host& host, const Outbound& outbound) const;

  NetworkId id_;
  config::Balance balance_;
  config::ClientAddress client_address_;
  bool follow_port_;
  config::SourcePort source_port_;
  bool exported_;
  Duration reply_timeout_;
  std::vector<Host> hosts_;
  std::optional<Group> group_;
  SourcePool sources_;
  std::map<std::uint64_t, std::string> server_ids_;  // by the host's identity
  std::array<std::uint64_t, 2> source_turns_{};      // for IPv4 and for IPv6

  std::map<Ip, std::vector<std::size_t>> places_;  // in hosts_, of the hosts with each address
  bool takes_client_port_ = false;                 // some host does
  std::size_t shortest_range_ = SIZE_MAX;          // among the hosts that have a range of ports
  std::int64_t all_weights_ = 0;
  mutable std::optional<Survey> survey_;
  RetryBudget retry_budget_;

  RotationCensus* census_;
  std::shared_ptr<Rotation::TurnCounter> turns_;
  std::map<RotationKey, KnownRotation> rotations_;
  std::shared_ptr<const Rotation> newest_rotation_;  // so that it outlasts a moment without sessions
  std::optional<ChoiceNotes> dry_run_;
};

}  // namespace mesagate
