efm_library(fuzz efm_codec efm_config efm_ctl efm_mesh efm_notify efm_pgbouncer efm_postgres efm_record efm_reset)
target_include_directories(efm_fuzz PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_compile_options(efm_fuzz PRIVATE -O0)

# PostgreSQL's headers redefine much of the C library, so they get a translation unit to themselves.
get_directory_property(server_headers DIRECTORY ${PROJECT_SOURCE_DIR}/agent/guard DEFINITION server_headers)
target_include_directories(efm_fuzz SYSTEM PRIVATE ${server_headers})
set_source_files_properties(guard_targets.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_sources(efm_fuzz PRIVATE ${PROJECT_SOURCE_DIR}/agent/guard/terms_text.c)

# Every build compiles the entry points. Only that of scripts/fuzz has libFuzzer to call them.
add_library(efm_fuzz_main OBJECT main.cpp)
target_link_libraries(efm_fuzz_main PUBLIC efm_fuzz)
if(EFM_SANITIZE MATCHES fuzzer-no-link)
  target_compile_options(efm_fuzz PRIVATE $<$<COMPILE_LANGUAGE:C>:-fsanitize=${EFM_SANITIZE}>)
  add_executable(efm-fuzz)
  target_link_libraries(efm-fuzz PRIVATE efm_fuzz_main -fsanitize=fuzzer)
endif()
