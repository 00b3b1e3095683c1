efm_library(postgres efm_config efm_core efm_host PkgConfig::libpq)
