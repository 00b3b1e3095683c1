# The package of the agent and efmctl.
set(CPACK_PACKAGE_NAME efm)
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "failover manager for PostgreSQL")
set(CPACK_PACKAGE_DESCRIPTION "An agent on each node watches the primary and, when a majority agrees that it
has failed, promotes the best standby and moves the virtual IP. It reads the
properties and runs the hooks of EDB Failover Manager.")
include(${CMAKE_CURRENT_LIST_DIR}/common.cmake)

set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# postgresql-common brings the user postgres, which a witness needs too.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "postgresql-common, systemd")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "logrotate, polkitd")
foreach(file conffiles postinst postrm prerm)
  list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/debian/${file})
endforeach()

set(CPACK_RPM_PACKAGE_REQUIRES "postgresql-server, systemd")
set(CPACK_RPM_POST_INSTALL_SCRIPT_FILE ${CMAKE_CURRENT_LIST_DIR}/rpm/post)
set(CPACK_RPM_PRE_UNINSTALL_SCRIPT_FILE ${CMAKE_CURRENT_LIST_DIR}/rpm/preun)
set(CPACK_RPM_USER_FILELIST "%config(noreplace) /etc/logrotate.d/efm")
set(CPACK_RPM_EXCLUDE_FROM_AUTO_FILELIST_ADDITION
  /etc/logrotate.d /usr/lib/systemd /usr/lib/systemd/system /usr/lib/sysusers.d /usr/lib/tmpfiles.d
  /usr/share/bash-completion /usr/share/bash-completion/completions
  /usr/share/man /usr/share/man/man1 /usr/share/man/man8)
