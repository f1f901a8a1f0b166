add_library(mesagate_packet STATIC address.cpp books.cpp notation.cpp pool.cpp prefix.cpp)
target_link_libraries(mesagate_packet PUBLIC mesagate_log PRIVATE asio)
