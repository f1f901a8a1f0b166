find_package(GTest REQUIRED)
include(GoogleTest)

# One test program for each source folder, made of all the files in the folder of the same name here.
function(mesagate_tests folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  string(REPLACE / _ folder ${folder})
  add_executable(${folder}_tests ${sources})
  target_link_libraries(${folder}_tests PRIVATE ${ARGN} GTest::gmock GTest::gtest_main)
  if(NOT MESAGATE_SANITIZE)
    target_compile_options(${folder}_tests PRIVATE -O0)  # the code under test is optimised in its own library
  endif()
  gtest_discover_tests(${folder}_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 PROPERTIES TIMEOUT 120)
endfunction()

mesagate_tests(monitor mesagate::monitor)
mesagate_tests(monitor/checks mesagate::monitor)
mesagate_tests(log mesagate_log nlohmann_json::nlohmann_json)
mesagate_tests(packet mesagate_packet)
mesagate_tests(config mesagate_config)
mesagate_tests(drivers mesagate_drivers)
mesagate_tests(router mesagate_router)
mesagate_tests(dispatcher mesagate_dispatcher)
mesagate_tests(generator mesagate_generator)

target_link_options(dispatcher_tests PRIVATE LINKER:--wrap=_Znwm)  # counts calls of operator new
target_compile_definitions(monitor_checks_tests PRIVATE MESAGATE_MONITOR_CHECKS=1)
