efm_library(config efm_core OpenSSL::Crypto)
