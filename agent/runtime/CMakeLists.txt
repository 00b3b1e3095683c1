efm_library(runtime efm_core efm_codec efm_config efm_host efm_mesh efm_api efm_record efm_postgres efm_pgbouncer efm_notify efm_services efm_reset efm_readiness)
target_link_libraries(efm_runtime PRIVATE PkgConfig::libsystemd)
target_link_libraries(efm_runtime PUBLIC efm_http)

add_executable(efm-agent main.cpp)
target_compile_definitions(efm-agent PRIVATE EFM_VERSION="${PROJECT_VERSION}")
target_link_libraries(efm-agent PRIVATE efm_runtime)
