add_library(mesagate_daemon STATIC
  budget_updater.cpp capabilities.cpp config_change.cpp daemon.cpp driver_factory.cpp driver_set.cpp events.cpp
  gateway.cpp interfaces.cpp reload_checks.cpp reporter.cpp systemd_notifier.cpp
  admin/admin_endpoint.cpp admin/http_request.cpp admin/http_server.cpp admin/metrics.cpp admin/pages.cpp
  admin/readiness.cpp admin/status_json.cpp
  control/commands.cpp control/request.cpp control/server.cpp control/socket_file.cpp
  captures.cpp control/capture_command.cpp control/client_commands.cpp control/drain_commands.cpp
  upgrade/hand_over.cpp upgrade/hand_over_v1.cpp upgrade/stored_lists.cpp upgrade/transfer.cpp upgrade/upgrade.cpp)
target_link_libraries(mesagate_daemon PUBLIC mesagate_dispatcher mesagate_tcp PRIVATE asio nlohmann_json::nlohmann_json)
target_compile_definitions(mesagate_daemon PUBLIC MESAGATE_VERSION="${PROJECT_VERSION}")
include(admin/page/Embed.cmake)
