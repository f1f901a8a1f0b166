# The classic monitors of Hoare, Lampson and Redell, and Kanodia, each a program that checks itself.
#   cmake -S . -B build -DCMAKE_PREFIX_PATH=WHERE_MESAGATE_IS_INSTALLED && cmake --build build && ctest --test-dir build
cmake_minimum_required(VERSION 3.25)
project(monitor_examples LANGUAGES CXX)
if(NOT TARGET mesagate::monitor)
  find_package(mesagate REQUIRED)
endif()
enable_testing()

foreach(example alarm_clock bounded_buffer buffer_allocator disk_head mailbox quorum readers_and_writers
    single_resource storage_allocator)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE mesagate::monitor)
  add_test(NAME ${example} COMMAND ${example})
  set_tests_properties(${example} PROPERTIES TIMEOUT 60)
endforeach()
