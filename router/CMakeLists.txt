add_library(mesagate_router STATIC names.cpp network.cpp resolver.cpp router.cpp table.cpp)
target_link_libraries(mesagate_router PUBLIC mesagate_drivers PRIVATE asio)
