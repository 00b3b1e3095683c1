find_package(GTest REQUIRED)

efm_add_subdirectories(.)
efm_add_subdirectories(unit)
