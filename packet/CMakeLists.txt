add_library(mesagate_packet STATIC
  address.cpp books.cpp crypto.cpp envelope.cpp notation.cpp pool.cpp prefix.cpp proxy_header.cpp sorter.cpp)
target_link_libraries(mesagate_packet PUBLIC mesagate_log PRIVATE asio PkgConfig::sodium)
