add_library(mesagate_cli STATIC
  admin_client.cpp control_client.cpp explain.cpp reload_commands.cpp reports.cpp screen.cpp text_table.cpp top.cpp
  capture_command.cpp capture_file.cpp pcapng.cpp reading_commands.cpp traffic_commands.cpp)
target_link_libraries(mesagate_cli PUBLIC mesagate_base CLI11::CLI11 nlohmann_json::nlohmann_json PRIVATE mesagate_daemon asio)

add_executable(mesagate main.cpp)
target_link_libraries(mesagate PRIVATE mesagate_cli mesagate_daemon)
install(TARGETS mesagate)
