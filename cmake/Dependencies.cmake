# The libraries of the daemon and the generator. scripts/packages.sh names their Debian packages.
find_package(PkgConfig REQUIRED)
find_package(CLI11 REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(spdlog REQUIRED)
find_package(yaml-cpp REQUIRED)
pkg_check_modules(cares REQUIRED IMPORTED_TARGET libcares)
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(pcap REQUIRED IMPORTED_TARGET libpcap>=1.10)  # only for the generator
pkg_check_modules(sodium REQUIRED IMPORTED_TARGET libsodium)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)

option(MESAGATE_LIBCRYPTO "Read QUIC server names, if OpenSSL's libcrypto is installed" ON)
if(MESAGATE_LIBCRYPTO)
  pkg_check_modules(libcrypto IMPORTED_TARGET libcrypto>=3)
endif()

# Offloading needs clang for its TC program, whichever compiler builds the rest.
option(MESAGATE_OFFLOAD "Offload flows to the kernel, if libbpf and clang are installed" ON)
set(MESAGATE_HAS_OFFLOAD OFF)
if(MESAGATE_OFFLOAD)
  pkg_check_modules(bpf IMPORTED_TARGET libbpf>=1.0)
  find_program(BPF_CLANG clang)
  if(bpf_FOUND AND BPF_CLANG)
    set(MESAGATE_HAS_OFFLOAD ON)
  else()
    message(NOTICE "libbpf or clang is missing, so this build will refuse the key 'offload'.")
  endif()
endif()

find_path(ASIO_INCLUDE_DIR asio.hpp REQUIRED)
add_library(asio INTERFACE)
target_include_directories(asio SYSTEM INTERFACE ${ASIO_INCLUDE_DIR})
# With aligned_alloc, Asio would bypass the handler that lets threads wait while a reload has used up the memory.
target_compile_definitions(asio INTERFACE ASIO_STANDALONE ASIO_NO_DEPRECATED ASIO_DISABLE_STD_ALIGNED_ALLOC)
