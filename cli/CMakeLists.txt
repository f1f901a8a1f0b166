add_library(mesagate_cli STATIC
  admin_client.cpp reports.cpp screen.cpp text_table.cpp top.cpp)
target_link_libraries(mesagate_cli PUBLIC mesagate_base PRIVATE asio nlohmann_json::nlohmann_json)

add_executable(mesagate main.cpp)
target_link_libraries(mesagate PRIVATE mesagate_cli mesagate_daemon CLI11::CLI11)
install(TARGETS mesagate)
