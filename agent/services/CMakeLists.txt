efm_library(services efm_core efm_config efm_host)
