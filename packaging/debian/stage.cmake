# CPack runs this on the staged files, to lay them out as Debian wants.
set(stage ${CPACK_TEMPORARY_DIRECTORY})
if(NOT CPACK_GENERATOR STREQUAL DEB)
  return()
endif()

file(COPY ${stage}/usr/share/mesagate/mesagate.yaml DESTINATION ${stage}/etc/mesagate)
file(RENAME ${stage}/usr/share/zsh/site-functions ${stage}/usr/share/zsh/vendor-completions)
file(GLOB pages ${stage}/usr/share/man/man?/*)
execute_process(COMMAND gzip -9n ${pages} COMMAND_ERROR_IS_FATAL ANY)
# Whatever the builder's umask is.
execute_process(COMMAND chmod -R u=rwX,go=rX ${stage} COMMAND_ERROR_IS_FATAL ANY)
