add_library(mesagate_config STATIC
  document.cpp fields.cpp interfaces.cpp load.cpp networks.cpp print.cpp problems.cpp routes.cpp settings.cpp
  source_text.cpp topology.cpp typing_slips.cpp)
target_link_libraries(mesagate_config PUBLIC mesagate_packet PRIVATE yaml-cpp nlohmann_json::nlohmann_json)
