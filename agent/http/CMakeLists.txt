# The status page's files become strings in the program.
foreach(kind html css js)
  file(READ page/status.${kind} status_${kind})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS page/status.${kind})
endforeach()
configure_file(page/files.cpp.in page_files.cpp @ONLY)
add_library(efm_page STATIC ${CMAKE_CURRENT_BINARY_DIR}/page_files.cpp)
target_link_libraries(efm_page PRIVATE efm_options)

efm_library(http efm_api efm_config efm_mesh efm_page nlohmann_json::nlohmann_json)
target_compile_options(efm_http PRIVATE -O0)  # Beast and JSON are slow to optimise, and a check takes little work.
