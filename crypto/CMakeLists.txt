add_library(mesagate_crypto STATIC
  key_text.cpp noise.cpp primitives.cpp)
target_link_libraries(mesagate_crypto PUBLIC mesagate_base PRIVATE PkgConfig::sodium)

if(TARGET PkgConfig::libcrypto)
  target_sources(mesagate_crypto PRIVATE aes.cpp)
  target_link_libraries(mesagate_crypto PRIVATE PkgConfig::libcrypto)
else()
  target_sources(mesagate_crypto PRIVATE aes_absent.cpp)
endif()
# Each stays an object of its own, so that a test can link the other one in its place.
set_source_files_properties(aes.cpp aes_absent.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
