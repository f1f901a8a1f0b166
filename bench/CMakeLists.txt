find_package(absl REQUIRED)
find_package(benchmark REQUIRED)

add_executable(monitor-bench monitor_bench.cpp)
target_link_libraries(monitor-bench PRIVATE mesagate::monitor absl::synchronization benchmark::benchmark)

add_executable(bare-relay bare_relay.cpp)
target_link_libraries(bare-relay PRIVATE mesagate_net)

add_executable(bare-dns-relay bare_dns_relay.cpp)
target_link_libraries(bare-dns-relay PRIVATE mesagate_net)

add_executable(routing-bench routing_bench.cpp)
target_link_libraries(routing-bench PRIVATE mesagate_router)

add_executable(hand-over-bench hand_over_bench.cpp)
target_link_libraries(hand-over-bench PRIVATE mesagate_daemon)
