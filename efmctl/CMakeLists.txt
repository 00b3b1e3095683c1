efm_library(ctl efm_api efm_codec efm_config efm_mesh efm_postgres efm_readiness efm_services nlohmann_json::nlohmann_json PkgConfig::libpqxx PkgConfig::libpq ZLIB::ZLIB)
target_include_directories(efm_ctl PUBLIC ${PROJECT_SOURCE_DIR})
set_source_files_properties(command_line.cpp PROPERTIES COMPILE_OPTIONS -O0)  # CLI11 is slow to optimise.
target_compile_definitions(efm_ctl PRIVATE EFM_VERSION="${PROJECT_VERSION}")

add_executable(efmctl main.cpp)
target_link_libraries(efmctl PRIVATE efm_ctl)
