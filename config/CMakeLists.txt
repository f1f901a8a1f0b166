add_library(mesagate_config STATIC
  client_ports.cpp dns_and_tcp.cpp files.cpp formats.cpp hash.cpp includes.cpp key_files.cpp load.cpp
  prefix_list.cpp print.cpp quic.cpp source_files.cpp source_ports.cpp topology.cpp written_routes.cpp
  sections/groups.cpp sections/health.cpp sections/hosts.cpp sections/interfaces.cpp
  sections/networks.cpp sections/outbound.cpp sections/routes.cpp sections/settings.cpp sections/trust.cpp
  sections/route_limits.cpp sections/uplinks.cpp sections/line_bandwidth.cpp
  yaml/document.cpp yaml/fields.cpp yaml/foreign_keys.cpp yaml/lint.cpp yaml/problems.cpp yaml/source_text.cpp
  yaml/variables.cpp)
target_link_libraries(mesagate_config PUBLIC mesagate_packet PRIVATE PkgConfig::sodium yaml-cpp nlohmann_json::nlohmann_json)
target_sources(mesagate_config PRIVATE offload_support.cpp)
set_source_files_properties(offload_support.cpp PROPERTIES
  COMPILE_DEFINITIONS MESAGATE_HAS_OFFLOAD=$<IF:$<BOOL:${MESAGATE_HAS_OFFLOAD}>,true,false> SKIP_UNITY_BUILD_INCLUSION ON)

# The tool behind scripts/generate-reference.sh. It is not installed.
if(BUILD_TESTING)
  add_executable(mesagate-reference reference/main.cpp reference/manuals.cpp reference/schema.cpp)
  target_link_libraries(mesagate-reference PRIVATE mesagate_config nlohmann_json::nlohmann_json)
  target_compile_options(mesagate-reference PRIVATE -O0)  # It runs for a moment, so compiling is what takes time.
endif()
