add_library(mesagate_tcp STATIC
  connection.cpp connection_table.cpp dial.cpp listener.cpp pacer.cpp relay.cpp server.cpp socket.cpp stream.cpp
  dns/dns_connection.cpp dns/pipeline.cpp dns/pipeline_state.cpp dns/zone_transfer.cpp)
target_link_libraries(mesagate_tcp PUBLIC mesagate_router PRIVATE asio)
