find_package(GTest REQUIRED)
include(GoogleTest)

# One test program for each source folder, made of all the files in the folder of the same name here.
function(mesagate_tests folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  string(REPLACE / _ folder ${folder})
  add_executable(${folder}_tests ${sources})
  target_link_libraries(${folder}_tests PRIVATE ${ARGN} GTest::gmock GTest::gtest_main)
  if(NOT MESAGATE_SANITIZE AND NOT folder STREQUAL router)  # whose simulation is long
    target_compile_options(${folder}_tests PRIVATE -O0)  # the code under test is optimised in its own library
  endif()
  # These test code that starts no thread, in which ThreadSanitizer has nothing to find.
  if(MESAGATE_SANITIZE STREQUAL thread AND folder MATCHES "^(base|net|config|daemon|generator|properties|without_.*)$")
    set_target_properties(${folder}_tests PROPERTIES EXCLUDE_FROM_ALL ON)
    return()
  endif()
  gtest_discover_tests(${folder}_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 PROPERTIES TIMEOUT 240)
endfunction()

mesagate_tests(monitor mesagate::monitor)
mesagate_tests(monitor/checks mesagate::monitor)
mesagate_tests(log mesagate_log nlohmann_json::nlohmann_json)
mesagate_tests(base mesagate_base)
mesagate_tests(net mesagate_net)
mesagate_tests(packet mesagate_packet)
mesagate_tests(config mesagate_config nlohmann_json::nlohmann_json)
add_test(NAME ConfigReference.IsUpToDate COMMAND mesagate-reference --check ${PROJECT_SOURCE_DIR})
mesagate_tests(drivers mesagate_drivers mesagate_offload nlohmann_json::nlohmann_json)
mesagate_tests(router mesagate_router)
mesagate_tests(dispatcher mesagate_dispatcher)
mesagate_tests(tcp mesagate_tcp asio)
mesagate_tests(daemon mesagate_daemon nlohmann_json::nlohmann_json)
mesagate_tests(generator mesagate_generator)
if(TARGET PkgConfig::libcrypto)
  mesagate_tests(quic mesagate_dispatcher PkgConfig::libcrypto)
  target_sources(quic_tests PRIVATE support/memory_driver.cpp)
endif()
mesagate_tests(without_libcrypto mesagate_config)
target_sources(without_libcrypto_tests PRIVATE ../crypto/aes_absent.cpp)
mesagate_tests(without_libbpf mesagate_config)
target_sources(without_libbpf_tests PRIVATE ../drivers/offload/no_program.cpp)

target_sources(dispatcher_tests PRIVATE support/memory_driver.cpp)
target_link_options(dispatcher_tests PRIVATE LINKER:--wrap=_Znwm)  # counts calls of operator new
set_target_properties(daemon_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)  # so that JSON compiles once
target_compile_definitions(monitor_checks_tests PRIVATE MESAGATE_MONITOR_CHECKS=1)

find_package(rapidcheck REQUIRED)
mesagate_tests(properties mesagate_daemon rapidcheck)
set_target_properties(properties_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)  # RapidCheck compiles slowly

# The fuzzer is part of the AddressSanitizer build. It steers by the coverage of the libraries that it tests.
if(CMAKE_CXX_COMPILER_ID MATCHES Clang AND TARGET PkgConfig::libcrypto)
  file(GLOB sources CONFIGURE_DEPENDS fuzz/*.cpp)
  add_executable(mesagate-fuzz ${sources} quic/packets.cpp support/memory_driver.cpp
    ../cli/pcapng.cpp ../generator/capture/frame.cpp ../generator/dns/query_list.cpp)
  target_link_libraries(mesagate-fuzz PRIVATE mesagate_daemon PkgConfig::libcrypto PkgConfig::sodium
    nlohmann_json::nlohmann_json)
  target_link_options(mesagate-fuzz PRIVATE -fsanitize=fuzzer)
  if(MESAGATE_SANITIZE MATCHES address)
    foreach(target mesagate_base mesagate_crypto mesagate_packet mesagate_config mesagate_drivers mesagate_router
        mesagate_dispatcher mesagate_tcp mesagate_daemon mesagate-fuzz)
      target_compile_options(${target} PRIVATE -fsanitize=fuzzer-no-link
        -fsanitize-coverage-ignorelist=${CMAKE_CURRENT_SOURCE_DIR}/fuzz/not_covered.txt)
    endforeach()
  else()
    set_target_properties(mesagate-fuzz PROPERTIES EXCLUDE_FROM_ALL ON)  # only clang-tidy looks at it
  endif()
endif()
