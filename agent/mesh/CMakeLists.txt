efm_library(mesh efm_core efm_host Boost::boost OpenSSL::SSL)
