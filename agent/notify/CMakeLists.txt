efm_library(notify efm_config efm_host nlohmann_json::nlohmann_json OpenSSL::Crypto PkgConfig::libcurl)
