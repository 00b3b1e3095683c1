# The package of the commit guard, for one major version of PostgreSQL. It restarts no server.
set(major $ENV{EFM_GUARD_MAJOR})
set(CPACK_PACKAGE_NAME postgresql-${major}-efm-guard)
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "commit guard of the efm failover manager, for PostgreSQL ${major}")
set(CPACK_PACKAGE_DESCRIPTION "With this module loaded, a primary acknowledges no write without its lease,
even while its agent is dead or frozen. It does nothing until it is listed in
shared_preload_libraries.")
include(${CMAKE_CURRENT_LIST_DIR}/common.cmake)

set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS postgresql-${major})
set(CPACK_DEBIAN_PACKAGE_ENHANCES efm)

set(CPACK_RPM_PACKAGE_REQUIRES postgresql${major}-server)
set(CPACK_RPM_EXCLUDE_FROM_AUTO_FILELIST_ADDITION /usr/pgsql-${major} /usr/pgsql-${major}/lib)
