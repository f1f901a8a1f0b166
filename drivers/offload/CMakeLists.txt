add_library(mesagate_offload STATIC
  conntrack.cpp network_stack.cpp offload_driver.cpp rewrite_rules.cpp state.cpp tc_filters.cpp)
target_link_libraries(mesagate_offload PUBLIC mesagate_packet mesagate_net)

if(NOT MESAGATE_HAS_OFFLOAD)
  target_sources(mesagate_offload PRIVATE no_program.cpp)
  return()
endif()

# The program's types must be in the object for libbpf, hence -g. The kernel's headers include some of the host's
# architecture, which clang does not look for when it compiles for BPF. scripts/lint.sh uses the same flags.
set(object ${CMAKE_CURRENT_BINARY_DIR}/forward.o)
list(TRANSFORM bpf_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE bpf_includes)
add_custom_command(OUTPUT ${object}.cpp ${object}
  COMMAND ${BPF_CLANG} @compile_flags.txt ${bpf_includes} -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE}
    $<$<BOOL:${MESAGATE_WERROR}>:-Werror> -g -fdebug-compilation-dir=. -c forward.c -o ${object}
  COMMAND ${CMAKE_COMMAND} -DINPUT=${object} -DOUTPUT=${object}.cpp -DNAME=mesagate_tc_object
    -P ${PROJECT_SOURCE_DIR}/cmake/Embed.cmake
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/bpf
  DEPENDS bpf/compile_flags.txt bpf/forward.c bpf/maps.h ${PROJECT_SOURCE_DIR}/cmake/Embed.cmake
  COMMENT "Compiling the TC program"
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(mesagate_tc_object OBJECT ${object}.cpp)
set_target_properties(mesagate_tc_object PROPERTIES EXPORT_COMPILE_COMMANDS OFF)  # so that clang-tidy skips it

target_sources(mesagate_offload PRIVATE program.cpp)
target_link_libraries(mesagate_offload PRIVATE mesagate_tc_object PkgConfig::bpf)
