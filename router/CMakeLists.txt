add_library(mesagate_router STATIC
  forwarding_table.cpp host_list.cpp network.cpp rotation.cpp route_index.cpp route_matcher.cpp router.cpp
  bans.cpp drains.cpp router_commands.cpp source_pool.cpp
  filters/amplification_limiter.cpp filters/bandwidth_limiter.cpp
  filters/datagram_filters.cpp filters/echo_filter.cpp filters/rate_limiter.cpp filters/relay_map.cpp
  explain/dry_run.cpp explain/explainer.cpp explain/question.cpp explain/router_explain.cpp
  filters/session_limiter.cpp
  queries/attempts.cpp
  quic/known_connections.cpp quic/quic_hosts.cpp
  dns/address_choice.cpp dns/dns_cache.cpp dns/dns_records.cpp dns/look_up.cpp
  dns/resolver.cpp
  health/health_checker.cpp health/host_health.cpp health/http_status.cpp health/probe_connection.cpp
  health/probe_socket.cpp health/prober.cpp
  mesh/mesh_control.cpp mesh/mesh_status.cpp mesh/mesh_routes.cpp mesh/traceroute.cpp
  mesh/trust/permissions.cpp mesh/trust/route_filter.cpp
  mesh/babel/babel.cpp mesh/babel/messages.cpp mesh/babel/route_set.cpp mesh/v1/hello_exchange.cpp)
target_link_libraries(mesagate_router PUBLIC mesagate_drivers PRIVATE asio PkgConfig::cares resolv)
# c-ares 1.28 deprecates calls whose successors 1.18 lacks. This is the library's switch for code that serves both.
target_compile_definitions(mesagate_router PRIVATE CARES_NO_DEPRECATED)
