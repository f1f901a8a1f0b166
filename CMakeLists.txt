cmake_minimum_required(VERSION 3.25)
project(mesagate VERSION 0.1.0 DESCRIPTION "UDP gateway for Linux" LANGUAGES CXX)

option(BUILD_TESTING "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(MESAGATE_MONITOR_ONLY "Build only the monitor library, which needs no other package" OFF)
if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
include(cmake/Options.cmake)
find_package(Threads REQUIRED)

add_subdirectory(monitor)
if(MESAGATE_MONITOR_ONLY)
  return()
endif()

include(cmake/Dependencies.cmake)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

# Each folder uses only those before it.
add_subdirectory(log)
add_subdirectory(packet)
add_subdirectory(config)
add_subdirectory(drivers)
add_subdirectory(router)
add_subdirectory(dispatcher)
add_subdirectory(daemon)
add_subdirectory(generator)

if(BUILD_TESTING)
  enable_testing()
  add_subdirectory(tests)
endif()
