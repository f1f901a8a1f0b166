# Compiler settings that every target of this project shares.
option(MESAGATE_WERROR "Treat compiler warnings as errors" OFF)
option(MESAGATE_HARDENING "Check bounds in optimised builds, with _GLIBCXX_ASSERTIONS and _FORTIFY_SOURCE"
  ${PROJECT_IS_TOP_LEVEL})
set(MESAGATE_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wsign-conversion -Wold-style-cast
  -Wnon-virtual-dtor -Woverloaded-virtual -Wformat=2 -Wimplicit-fallthrough -fstack-protector-strong)
if(CMAKE_CXX_COMPILER_ID MATCHES "Clang")
  add_compile_options(-Wthread-safety)
else()
  # At -O3, GCC reports impossible lengths where vectors of bytes are compared.
  add_compile_options(-Wno-stringop-overread)
  if(CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
    # GCC 12 reports overlapping copies inside std::string's operator+ that cannot happen (GCC bug 105329).
    add_compile_options(-Wno-restrict)
  endif()
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_UNITY_BUILD)
  add_compile_options(-Wno-subobject-linkage)  # it takes the included source files for headers
endif()
if(MESAGATE_WERROR)
  add_compile_options(-Werror)
endif()

if(MESAGATE_SANITIZE)
  add_compile_options(-fsanitize=${MESAGATE_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${MESAGATE_SANITIZE})
elseif(MESAGATE_HARDENING)
  add_compile_options($<$<NOT:$<CONFIG:Debug>>:--include=${CMAKE_CURRENT_LIST_DIR}/hardening.h>)
endif()
