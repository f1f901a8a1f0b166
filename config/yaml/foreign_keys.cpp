#include "config/yaml/foreign_keys.hpp"

#include <fmt/format.h>

#include <array>

namespace mesagate::config {
namespace {

struct ForeignKey {
  std::string_view program;
  std::string_view key;
  std::string_view instead;
};

constexpr std::string_view kRoutes = "write 'routes', each with 'from' and 'to'";
constexpr std::string_view kNetworks = "write 'networks', each with a name and 'hosts'";
constexpr std::string_view kHosts = "write 'hosts' in a network";
constexpr std::string_view kTransparent = "write 'client_address: transparent' in a network";

constexpr std::array kForeignKeys{
    ForeignKey{"nginx", "stream", kRoutes},
    ForeignKey{"nginx", "server", "write 'routes' for listening, and 'hosts' in a network for the servers behind it"},
    ForeignKey{"nginx", "listen", "write 'from' in a route, or 'listen' in an interface"},
    ForeignKey{"nginx", "proxy_pass", "write 'to' in a route"},
    ForeignKey{"nginx", "upstream", kNetworks},
    ForeignKey{"nginx", "proxy_responses", "write 'replies' in a route"},
    ForeignKey{"nginx", "proxy_timeout", "write 'idle' in a route"},
    ForeignKey{"nginx", "proxy_requests",
               "write 'balance: per-datagram' in a network to choose a host for each datagram"},
    ForeignKey{"nginx", "proxy_bind", "write 'bind' or 'client_address: transparent' in a network"},
    ForeignKey{"nginx", "proxy_protocol", "write 'client_address: proxy-v2' in a network"},
    ForeignKey{"nginx", "least_conn", "write 'balance: least-sessions' in a network"},
    ForeignKey{"nginx", "hash", "write 'balance: hash' in a network"},
    ForeignKey{"nginx", "max_fails", "write 'failures' under a network's 'health'"},
    ForeignKey{"nginx", "fail_timeout", "write 'interval' under a network's 'health'"},
    ForeignKey{"nginx", "allow", "write 'source' in a route"},
    ForeignKey{"nginx", "access_log", "write 'sessions: true' under 'log'"},
    ForeignKey{"nginx", "worker_processes", "write 'dispatchers' at the top level"},
    ForeignKey{"nginx", "reuseport", "write 'dispatchers' at the top level"},
    ForeignKey{"Envoy", "static_resources", "write 'routes' for its listeners, and 'networks' for its clusters"},
    ForeignKey{"Envoy", "listeners", kRoutes},
    ForeignKey{"Envoy", "clusters", kNetworks},
    ForeignKey{"Envoy", "cluster", "write 'to' in a route"},
    ForeignKey{"Envoy", "load_assignment", kHosts},
    ForeignKey{"Envoy", "endpoints", kHosts},
    ForeignKey{"Envoy", "lb_endpoints", kHosts},
    ForeignKey{"Envoy", "socket_address", "write an address as one value, HOST:PORT"},
    ForeignKey{"Envoy", "port_value", "write an address as one value, HOST:PORT"},
    ForeignKey{"Envoy", "lb_policy", "write 'balance' in a network"},
    ForeignKey{"Envoy", "hash_policies", "write 'balance: hash' in a network"},
    ForeignKey{"Envoy", "load_balancing_weight", "write 'weight' in a host"},
    ForeignKey{"Envoy", "idle_timeout", "write 'idle' in a route"},
    ForeignKey{"Envoy", "health_checks", "write 'health' in a network"},
    ForeignKey{"Envoy", "use_original_src_ip", kTransparent},
    ForeignKey{"Envoy", "use_per_packet_load_balancing", "write 'balance: per-datagram' in a network"},
};

}  // namespace

std::optional<std::string> advice_for_foreign_key(std::string_view key) {
  for (const ForeignKey& foreign : kForeignKeys) {
    if (foreign.key == key) return fmt::format("that is {}'s word, so {}", foreign.program, foreign.instead);
  }
  return std::nullopt;
}

}  // namespace mesagate::config
