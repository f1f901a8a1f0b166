// Stands between Babel and the neighbours that `offers` or `reaches` limit. It decides which of their routing messages
// Babel hears, and which of Babel's they hear. docs/trust.md has the rules.
//
// Datagrams follow routes to gateways, so limiting the names of networks is not enough: a neighbour that could announce
// any gateway would draw that gateway's traffic. So each gateway has at most one limited neighbour that *speaks for*
// it, and none if a better witness knows it.
#pragma once

#include "config/config.hpp"
#include "router/mesh/babel/babel.hpp"
#include "router/mesh/trust/permissions.hpp"

namespace mesagate {

class RouteFilter {
 public:
  /// Set in the metric of a route to a gateway that only a limited neighbour vouches for. It tells such a route from
  /// a trusted one when it comes back round a cycle, and makes all gateways prefer the trusted one. Every
  /// metric from this one up counts as unvouched, since the costs of further links can carry into the next bit.
  static constexpr babel::Metric kUnvouched = 0x4000;
  /// How many of Babel's destinations one limited gateway may fill.
  static constexpr std::size_t kMaxDestinations = 1024;

  struct Neighbour {
    friend bool operator==(const Neighbour&, const Neighbour&) = default;

    std::string interface {};
    std::string name{};
    GatewayId gateway{};
    bool is_down = false;
  };
  using Neighbours = std::map<NeighbourId, Neighbour>;

  /// An announcement that has been refused, and has not been retracted.
  struct RefusedRoute {
    std::string_view why{};
    Clock::time_point expires{};
  };
  using RefusedRoutes = std::map<babel::Destination, RefusedRoute>;

  RouteFilter(GatewayId self, babel::Babel& babel, Log& log);
  RouteFilter(const RouteFilter&) = delete;
  RouteFilter& operator=(const RouteFilter&) = delete;

  /// These two remove from Babel what is no longer allowed. `out` gets the retractions of what is no longer shown.
  void configure(const config::Config& config, const Neighbours& neighbours, Clock::time_point now,
                 babel::Babel::Outbox& out);
  void set_neighbours(const Neighbours& neighbours, Clock::time_point now);
  /// The neighbour has lost its link because its key is gone. Call this before Babel hears of that.
  void revoke(NeighbourId neighbour, Clock::time_point now);

  /// Whether Babel and the traceroute may have this message, which may be changed.
  bool admit(NeighbourId from, babel::Message& message, Clock::time_point now);
  /// Removes what this neighbour must not learn.
  void conceal(NeighbourId to, std::vector<babel::Message>& messages) const;

  /// Call after Babel's table has changed, and before conceal(). Returns whether the permissions have changed.
  bool refresh(Clock::time_point now);
  [[nodiscard]] const std::shared_ptr<const Permissions>& permissions() const { return permissions_; }
  /// The offers that have been taken from Babel since the last call. Flows must not wait for them to return.
  std::vector<babel::Destination> take_removed() { return std::exchange(removed_, {}); }
  /// How many routing messages of this neighbour have been refused.
  [[nodiscard]] std::uint64_t refused(NeighbourId neighbour) const;
  /// At most kMaxDestinations.
  [[nodiscard]] const RefusedRoutes& refused_routes(NeighbourId neighbour) const {
    return peers_.at(neighbour).refused_routes;
  }
  /// Whether this name is ours or under `trust`.
  [[nodiscard]] bool is_reserved(const std::string& name) const { return reserved_names_.contains(name); }

 private:
  /// An entry of `trust`.
  struct Trusted {
    NeighbourLimits limits{};
    /// What it has put into Babel's table, which remembers a destination for minutes after its retraction.
    std::set<babel::Destination> destinations{};
    Clock::time_point next_pruning{};
    std::set<std::string> logged{};
    /// It has an `address`, so we have chosen it as a way to others.
    bool is_dialled = false;
  };
  struct Peer {
    [[nodiscard]] bool is_limited() const { return trusted != nullptr && trusted->limits.is_limited(); }

    Neighbour node{};
    Trusted* trusted = nullptr;  // Null on a link with a shared key, and once it is revoked.
    bool revoked = false;
    std::uint64_t refused = 0;
    RefusedRoutes refused_routes{};
  };
  /// Why something is refused, in words for the log.
  using Refusal = std::optional<std::string_view>;

  bool admit_update(NeighbourId from, Peer& peer, babel::Update& update, Clock::time_point now);
  [[nodiscard]] Refusal refusal_of(const Peer& peer, const babel::Destination& destination) const;
  [[nodiscard]] bool may_use_name(const Peer& peer, const std::string& name) const;
  [[nodiscard]] bool may_speak_for(const Peer& peer, GatewayId gateway) const;
  [[nodiscard]] bool is_proven(const Peer& peer, GatewayId gateway) const;
  [[nodiscard]] bool is_vouched(const babel::Babel::Entry& entry) const;
  bool has_room(Trusted& trusted, const babel::Destination& destination, Clock::time_point now) const;
  void note_refusal(Peer& peer, const std::string& subject, std::string_view why);
  void prune_refusals(Clock::time_point now);
  void review(Clock::time_point now);
  void review(const babel::Destination& destination, const babel::RouteSet& routes, Clock::time_point now);
  [[nodiscard]] Permissions build_permissions() const;
  void add_exits(Permissions& all) const;
  [[nodiscard]] const Peer* limited_peer(NeighbourId id) const;

  GatewayId self_;
  babel::Babel& babel_;
  Log& log_;
  std::map<std::string, std::map<std::string, Trusted>> trust_;  // By interface, and then by name.
  std::string own_name_;
  std::set<std::string> reserved_names_;  // Ours, and all under `trust`.
  std::set<std::string> vouched_names_;   // As of the last review().
  std::map<NeighbourId, Peer> peers_;
  std::map<GatewayId, Clock::time_point> revoked_;  // With the time until which each is remembered.
  std::vector<babel::Destination> removed_;
  std::shared_ptr<const Permissions> permissions_ = std::make_shared<Permissions>();
  bool outdated_ = false;
  Clock::time_point next_pruning_{};
  bool refuses_routes_ = false;  // As of the last pruning.
};

}  // namespace mesagate
