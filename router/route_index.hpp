// Chooses among the routes of an interface. Built once, then read-only.
//
// The source counts first: of the routes that accept both the client and its server name, the one with the longest
// prefix wins, unless a ban has a prefix that is as long. Among equals an exact name beats a wildcard, a longer
// wildcard beats a shorter one, and a route without `server_name` comes last. Only routes with `source_file` can
// tie beyond that: a prefix in `source` then beats one in a file, and an earlier route beats a later one.
//
// No list is stored once for each item of another. Interfaces share the index of the routes that list them together in
// `from`, and the names of a route with many names and sources share one table of its sources.
#pragma once

#include <map>
#include <tuple>
#include <unordered_map>

#include "config/written_routes.hpp"
#include "router/bans.hpp"

namespace mesagate {

/// A route's place in the config's routes, or in its bans.
using RouteNumber = std::uint32_t;

/// The routes of the file that have the same `from`.
using RouteGroup = std::vector<config::WrittenRoute>;
std::vector<RouteGroup> group_by_from(std::span<const config::Route> routes);

/// The index of one group, as the first item of its `from` sees it.
class RouteIndex {
 public:
  struct Match {
    RouteNumber route = 0;
    int length = 0;  // of the prefix. A route for any client has -1, since even a prefix of length 0 beats it
    bool is_from_file = false;

    [[nodiscard]] bool beats(const Match& other) const {
      return std::tuple(-length, is_from_file, route) < std::tuple(-other.length, other.is_from_file, other.route);
    }
  };
  using NamesOfRoute = std::pair<RouteNumber, config::SharedList<std::string>>;

  /// The group lies within `all`. Only `for_names` does it have the patterns that InterfaceRoutes needs for names.
  RouteIndex(const RouteGroup& group, std::span<const config::Route> all, bool for_names);

  /// The longest match among the routes that list this very name or wildcard.
  [[nodiscard]] std::optional<Match> find(const Ip& client, std::string_view pattern) const;
  /// The routes whose first network this is.
  [[nodiscard]] std::span<const NamesOfRoute> leading_to(NetworkId network) const;

 private:
  struct Sources {
    [[nodiscard]] std::optional<Match> find(const Ip& client) const;

    PrefixTable prefixes;  // each value has a route's number, and in its low byte the length of the prefix
    std::optional<RouteNumber> anyone;
    std::vector<std::shared_ptr<const PrefixTable>> shared;  // with other patterns
    std::vector<std::pair<std::shared_ptr<const PrefixSet>, RouteNumber>> files;
  };

  std::map<std::string, Sources, std::less<>> by_pattern_;
  std::unordered_map<NetworkId, std::vector<NamesOfRoute>> by_network_;
};

class InterfaceRoutes {
 public:
  /// `item` is the interface's place in the `from` of the index's routes.
  void add_routes(std::shared_ptr<const RouteIndex> index, RouteNumber item) {
    routes_.push_back({std::move(index), item});
  }
  void add_bans(std::shared_ptr<const RouteIndex> index) { bans_.push_back({std::move(index), 0}); }
  /// These count like the bans of the config, and may change between look-ups.
  void heed(const Bans& by_command) { bans_by_command_ = &by_command; }

  /// The name is canonical, or empty for a flow that has none.
  [[nodiscard]] std::optional<RouteNumber> match(const Ip& client, std::string_view name) const;
  /// Whether a ban covers the client, whatever exceptions it has.
  [[nodiscard]] bool has_ban_on(const Ip& client) const { return ban_length(client) != kNoBan; }
  /// The longest of the config's bans that cover it.
  [[nodiscard]] std::optional<RouteIndex::Match> ban_on(const Ip& client) const {
    return find(bans_, client, "", kNoBan);
  }

  // These are for interfaces with a `server_name`.
  /// False if the client's address alone decides, so that no name needs to be read.
  [[nodiscard]] bool depends_on_name(const Ip& client) const;
  /// Whether a route without `rate_limit` accepts the client, under some name.
  [[nodiscard]] bool has_unlimited_route(const Ip& client) const;
  /// A route on which some name would take the client to this network. It is for flows whose name nobody has seen.
  [[nodiscard]] std::optional<RouteNumber> route_to(const Ip& client, NetworkId network) const;

 private:
  struct Part {
    std::shared_ptr<const RouteIndex> index;
    RouteNumber item = 0;
  };
  static constexpr int kNoBan = -2;

  /// The longest match with a prefix that is longer than `beaten`.
  static std::optional<RouteIndex::Match> find(const std::vector<Part>& parts, const Ip& client,
                                               std::string_view pattern, int beaten);
  [[nodiscard]] int ban_length(const Ip& client) const;

  std::vector<Part> routes_;
  std::vector<Part> bans_;
  const Bans* bans_by_command_ = nullptr;
};

}  // namespace mesagate
