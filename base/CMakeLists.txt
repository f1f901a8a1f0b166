add_library(mesagate_base STATIC
  address.cpp client_filter.cpp descriptor.cpp parse.cpp prefix.cpp prefix_set.cpp)
target_link_libraries(mesagate_base PUBLIC mesagate_log PRIVATE asio)
