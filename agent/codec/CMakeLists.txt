efm_library(codec efm_core nlohmann_json::nlohmann_json Boost::boost)
