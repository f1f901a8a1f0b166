add_library(mesagate_log STATIC log.cpp text.cpp)
target_link_libraries(mesagate_log PUBLIC mesagate::monitor fmt::fmt PRIVATE spdlog::spdlog)
