efm_library(pgbouncer efm_config efm_core efm_host efm_postgres)
