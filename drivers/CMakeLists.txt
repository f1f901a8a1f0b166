add_library(mesagate_drivers STATIC
  backlog.cpp batch_reader.cpp batch_writer.cpp descriptor.cpp listener.cpp memory_driver.cpp packer.cpp receiver.cpp
  transmitter.cpp udp_driver.cpp udp_socket.cpp)
target_link_libraries(mesagate_drivers PUBLIC mesagate_config)
