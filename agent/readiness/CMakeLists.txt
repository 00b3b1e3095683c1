efm_library(readiness efm_config efm_core efm_host efm_postgres efm_reset)
