efm_library(core)
