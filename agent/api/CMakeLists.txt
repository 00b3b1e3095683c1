efm_library(api efm_core efm_host)
