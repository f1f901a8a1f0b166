add_library(mesagate_dispatcher STATIC forwarder.cpp lane.cpp outlets.cpp sessions.cpp)
target_link_libraries(mesagate_dispatcher PUBLIC mesagate_router PRIVATE PkgConfig::sodium)
