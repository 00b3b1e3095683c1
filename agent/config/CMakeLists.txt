efm_library(config efm_core efm_host OpenSSL::Crypto PkgConfig::pugixml)
