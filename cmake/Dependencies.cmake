find_package(Threads REQUIRED)
find_package(Boost 1.81 REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(ZLIB REQUIRED)
find_package(nlohmann_json 3.11 REQUIRED)
find_package(PkgConfig REQUIRED)
foreach(module fmt spdlog libpq libpqxx libmnl libcurl libsystemd pugixml)
  pkg_check_modules(${module} REQUIRED IMPORTED_TARGET ${module})
endforeach()

# scripts/build unpacks libraft here, because Debian 12's own version is too old to be safe.
set(EFM_LIBRAFT_PREFIX ${PROJECT_SOURCE_DIR}/build/dependencies/libraft/usr CACHE PATH "Where libraft 0.22 is")
find_path(LIBRAFT_INCLUDE_DIR raft.h HINTS ${EFM_LIBRAFT_PREFIX}/include REQUIRED)
find_library(LIBRAFT_ARCHIVE libraft.a HINTS ${EFM_LIBRAFT_PREFIX}/lib/${CMAKE_LIBRARY_ARCHITECTURE} REQUIRED)
add_library(libraft STATIC IMPORTED)
set_target_properties(libraft PROPERTIES
  IMPORTED_LOCATION ${LIBRAFT_ARCHIVE}
  INTERFACE_INCLUDE_DIRECTORIES ${LIBRAFT_INCLUDE_DIR})
