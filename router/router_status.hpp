// A reading of the router, for the admin endpoint.
#pragma once

#include <vector>

#include "base/parse.hpp"
#include "packet/traffic_counters.hpp"
#include "router/bans.hpp"
#include "router/health/down_reason.hpp"
#include "router/mesh/link_status.hpp"
#include "router/queries/dns_counters.hpp"

namespace mesagate {

struct HostStatus {
  [[nodiscard]] bool is_drained() const { return weight == 0 && sessions == 0 && open_queries == 0; }

  std::string network;
  std::string host;
  std::optional<Address> address;  // its port is 0 if it takes the client's
  bool up = false;
  std::uint32_t sessions = 0;
  std::uint64_t errors = 0;
  TrafficStats traffic;
  std::uint32_t weight = 1;
  /// Whether other hosts are preferred to it, by `backup` or by the priorities of SRV records.
  bool backup = false;
  std::string discovered_by{};
  /// The addresses of `bind` that its traffic is sent from just now.
  std::vector<Ip> bind{};
  std::string device{};
  std::uint32_t mark = 0;
  // These are about a host that has an address and is not up.
  bool on_trial = false;
  DownReason down_reason = DownReason::unknown;
  std::optional<Duration> down_for{};
  std::string down_detail{};  // the reason in words, as the log gives it

  std::optional<DnsStats> dns{};  // if it has had queries from a route with `protocol: dns`
  std::uint32_t open_queries = 0;
  bool waits_for_source = false;  // the machine has none of the addresses in `bind`
};

/// A drain that was made by command.
struct Drain {
  friend bool operator==(const Drain&, const Drain&) = default;

  std::string network{};
  /// A host's text, or the name in `expand` or `srv` whose hosts are all drained.
  std::string host{};
  std::string discovered_by{};
};

/// A route of the config.
struct RouteStatus {
  std::string from;
  std::string source;  // the first
  std::size_t source_count = 0;
  std::vector<std::string> to;
  TrafficStats traffic;
  std::string server_name{};                // the first, if it has any
  std::optional<std::uint32_t> sessions{};  // only a route with `max_sessions` counts them
};

struct MeshRouteStatus {
  std::string gateway;  // the exit
  std::string next_hop;
  std::string interface;
  unsigned metric = 0;
};

struct NetworkStatus {
  static constexpr const char* kNotExported = "no gateway within reach exports it";

  std::string name;
  std::vector<MeshRouteStatus> paths{};  // the first is the one that new flows take
  std::string problem{};                 // why there is none
};

struct RouterStatus {
  static constexpr std::size_t kMostBans = 100;

  std::vector<NetworkStatus> networks{};
  std::vector<MeshRouteStatus> gateways{};
  std::vector<LinkStatus> links{};
  std::vector<std::string> name_conflicts{};
  std::vector<HostStatus> hosts{};
  std::vector<RouteStatus> routes{};
  std::vector<RefusedKeyStatus> refused_keys{};
  std::vector<Ban> bans{};  // the first kMostBans of them
  std::size_t ban_count = 0;
  std::vector<Drain> drains{};
};

/// What `mesagate trace` shows.
struct TraceResult {
  struct Hop {
    std::string gateway;  // empty if it has not answered
    Duration round_trip{};
  };
  std::string exit{};
  std::vector<Hop> hops{};
  bool arrived = false;
  std::string problem{};
};

}  // namespace mesagate
