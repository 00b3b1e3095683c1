efm_library(host efm_core Boost::boost PkgConfig::libmnl PkgConfig::spdlog ZLIB::ZLIB)
