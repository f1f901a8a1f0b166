add_library(mesagate_generator STATIC
  commands.cpp delivery_counter.cpp event_loop.cpp histogram.cpp load.cpp port_pool.cpp reply_timer.cpp report.cpp
  requests.cpp search.cpp sender.cpp servers.cpp test_payload.cpp
  capture/flow_table.cpp capture/frame.cpp capture/replay.cpp dns/query_list.cpp dns/query_tracker.cpp)
target_link_libraries(mesagate_generator
  PUBLIC mesagate_net mesagate_packet PRIVATE asio nlohmann_json::nlohmann_json PkgConfig::pcap)

add_executable(mesagate-gen main.cpp)
target_compile_definitions(mesagate-gen PRIVATE MESAGATE_VERSION="${PROJECT_VERSION}")
target_link_libraries(mesagate-gen PRIVATE mesagate_generator CLI11::CLI11)
install(TARGETS mesagate-gen)
