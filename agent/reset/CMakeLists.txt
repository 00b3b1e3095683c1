efm_library(reset efm_core efm_host)
