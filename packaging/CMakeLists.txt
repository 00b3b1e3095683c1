# What `cmake --install` installs. All of it is below the prefix, which may be chosen at that time.
set(efmctl_manual ${CMAKE_CURRENT_BINARY_DIR}/efmctl.1)
add_custom_command(OUTPUT ${efmctl_manual}
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/man/describe-efmctl $<TARGET_FILE:efmctl> ${efmctl_manual}
  DEPENDS efmctl man/describe-efmctl)
add_custom_target(manual ALL DEPENDS ${efmctl_manual})

install(TARGETS efm-agent efmctl DESTINATION bin)
# For scripts that were written for EFM.
file(CREATE_LINK efmctl ${CMAKE_CURRENT_BINARY_DIR}/efm SYMBOLIC)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/efm DESTINATION bin)
install(FILES man/efm.1 DESTINATION share/man/man1)
install(FILES systemd/efm-agent@.service DESTINATION lib/systemd/system)
install(FILES systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME efm.conf)
install(FILES systemd/tmpfiles.conf DESTINATION lib/tmpfiles.d RENAME efm.conf)
install(FILES systemd/efm-gate.conf systemd/root.conf logrotate.conf DESTINATION share/efm)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/conf/ DESTINATION share/efm)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ DESTINATION share/doc/efm)
install(FILES efmctl.bash DESTINATION share/bash-completion/completions RENAME efmctl)
install(FILES ${efmctl_manual} DESTINATION share/man/man1)
install(FILES man/efm-agent.8 DESTINATION share/man/man8)
