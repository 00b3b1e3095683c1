# The module fits one major version of PostgreSQL: the one whose pg_config this is.
if(DEFINED ENV{EFM_POSTGRES_MAJOR})
  set(postgres_major $ENV{EFM_POSTGRES_MAJOR})
else()
  set(postgres_major 15)
endif()
find_program(EFM_PG_CONFIG pg_config HINTS /usr/lib/postgresql/${postgres_major}/bin REQUIRED)
execute_process(COMMAND ${EFM_PG_CONFIG} --includedir-server
  OUTPUT_VARIABLE server_headers OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

add_library(efm_guard MODULE commit.c lease.c module.c terms.c terms_text.c)
set_target_properties(efm_guard PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
target_include_directories(efm_guard PRIVATE ${PROJECT_SOURCE_DIR}/agent)
target_include_directories(efm_guard SYSTEM PRIVATE ${server_headers})
target_compile_definitions(efm_guard PRIVATE _GNU_SOURCE)
target_compile_options(efm_guard PRIVATE -Wall -Wextra -Werror -fno-strict-aliasing -fwrapv)

# PostgreSQL looks in its own folder, whatever the prefix is. So this is installed only with --component guard.
execute_process(COMMAND ${EFM_PG_CONFIG} --pkglibdir
  OUTPUT_VARIABLE module_folder OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
install(TARGETS efm_guard DESTINATION ${module_folder} COMPONENT guard EXCLUDE_FROM_ALL)
