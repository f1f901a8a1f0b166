add_library(mesagate_monitor STATIC
  checks.cpp fair_locks.cpp futex.cpp hand_over_lock.cpp pi_lock.cpp priority.cpp process.cpp thread_state.cpp wait.cpp
  wait_queue.cpp)
add_library(mesagate::monitor ALIAS mesagate_monitor)
set_target_properties(mesagate_monitor PROPERTIES EXPORT_NAME monitor POSITION_INDEPENDENT_CODE ON)
target_compile_features(mesagate_monitor PUBLIC cxx_std_20)
target_link_libraries(mesagate_monitor PUBLIC Threads::Threads)

# Users write <mesagate/monitor/monitor.hpp>, whether they install the library or add it as a subdirectory.
file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/include/mesagate)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${CMAKE_CURRENT_BINARY_DIR}/include/mesagate/monitor SYMBOLIC)
target_include_directories(mesagate_monitor INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}> $<BUILD_INTERFACE:${CMAKE_CURRENT_BINARY_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/mesagate)
write_basic_package_version_file(mesagateConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS mesagate_monitor EXPORT mesagateTargets)
install(DIRECTORY ./ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/mesagate/monitor FILES_MATCHING PATTERN "*.hpp")
install(EXPORT mesagateTargets NAMESPACE mesagate:: DESTINATION ${package_dir})
install(FILES ${PROJECT_SOURCE_DIR}/cmake/mesagateConfig.cmake ${CMAKE_CURRENT_BINARY_DIR}/mesagateConfigVersion.cmake
  DESTINATION ${package_dir})
