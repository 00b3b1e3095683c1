efm_library(record efm_core efm_host libraft)
