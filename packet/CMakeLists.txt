add_library(mesagate_packet STATIC
  buffer_pool.cpp dropped_sources.cpp lane_picker.cpp envelope.cpp packet_counters.cpp proxy_header.cpp
  capture/record.cpp capture/tap.cpp capture/tap_point.cpp
  dns/message.cpp
  quic/client_hello.cpp quic/header.cpp quic/initial.cpp quic/server_name_reader.cpp)
target_link_libraries(mesagate_packet PUBLIC mesagate_crypto)
