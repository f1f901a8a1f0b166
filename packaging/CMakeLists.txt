# What is installed beside the programs, and the Debian package. Every destination here lies below the prefix;
# debian/stage.cmake adds what only the package may have.
set(data ${CMAKE_INSTALL_DATADIR})
install(FILES man/mesagate.1 man/mesagate-gen.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES man/mesagate.yaml.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
foreach(program mesagate mesagate-gen)
  install(FILES completion/mesagate.bash DESTINATION ${data}/bash-completion/completions RENAME ${program})
endforeach()
install(FILES completion/mesagate.zsh DESTINATION ${data}/zsh/site-functions RENAME _mesagate)
install(FILES mesagate.schema.json mesagate.yaml offload.conf DESTINATION ${data}/mesagate)
install(DIRECTORY prometheus DESTINATION ${data}/mesagate)
install(FILES mesagate.sysusers DESTINATION lib/sysusers.d RENAME mesagate.conf)
install(FILES ../README.md ../CHANGELOG.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../examples DESTINATION ${CMAKE_INSTALL_DOCDIR}
  FILES_MATCHING PATTERN "*.yaml" PATTERN "*.conf" PATTERN monitor EXCLUDE)

# The unit names the program by its full path, which `cmake --install --prefix` decides only when it runs.
install(CODE "
  get_filename_component(prefix \"\${CMAKE_INSTALL_PREFIX}/\" ABSOLUTE)
  get_filename_component(bindir \"${CMAKE_INSTALL_BINDIR}\" ABSOLUTE BASE_DIR \"\${prefix}\")
  set(unit \"\${prefix}/lib/systemd/system/mesagate.service\")
  message(STATUS \"Installing: \$ENV{DESTDIR}\${unit}\")
  configure_file(\"${CMAKE_CURRENT_SOURCE_DIR}/mesagate.service.in\" \"\$ENV{DESTDIR}\${unit}\"
    @ONLY NO_SOURCE_PERMISSIONS)
  list(APPEND CMAKE_INSTALL_MANIFEST_FILES \"\${unit}\")")

if(NOT PROJECT_IS_TOP_LEVEL)
  return()
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_PACKAGE_CONTACT "mesagate project <mesagate@localhost>")
set(CPACK_PACKAGE_DESCRIPTION "\
mesagate forwards, balances and copies unmodified UDP traffic and its replies.
Gateways join into an encrypted internetwork that routes around failures.

The package also holds the load generator mesagate-gen, and the headers and
the static library of the C++ monitor library.")
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_SOURCE_DIR}/debian/stage.cmake)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS adduser)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/debian/)
include(CPack)
