add_library(efm_options INTERFACE)
target_include_directories(efm_options INTERFACE ${PROJECT_SOURCE_DIR}/agent)
# Designated initialisers may leave members at their defaults.
target_compile_options(efm_options INTERFACE -Wall -Wextra -Werror -Wno-missing-field-initializers)
# In a batch, GCC takes a source file for a header and objects to its anonymous namespace.
target_compile_options(efm_options INTERFACE $<$<COMPILE_LANGUAGE:CXX>:-Wno-subobject-linkage> -Wno-unknown-warning-option)
target_compile_options(efm_options INTERFACE -fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
target_link_options(efm_options INTERFACE -Wl,--as-needed -Wl,--gc-sections)
target_link_libraries(efm_options INTERFACE PkgConfig::fmt Threads::Threads)

# Adds each folder below `parent` that has a CMakeLists.txt.
function(efm_add_subdirectories parent)
  file(GLOB lists CONFIGURE_DEPENDS ${parent}/*/CMakeLists.txt)
  foreach(list ${lists})
    cmake_path(GET list PARENT_PATH folder)
    add_subdirectory(${folder})
  endforeach()
endfunction()

# efm_library(NAME [LIBRARY...]) builds every source of the current folder as efm_NAME.
function(efm_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(efm_${name} STATIC ${sources})
  target_link_libraries(efm_${name} PUBLIC efm_options ${ARGN})
endfunction()

# efm_test(NAME [LIBRARY...]) builds every source of the current folder as the GoogleTest program NAME_test.
function(efm_test name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  add_executable(${name}_test ${sources})
  set_target_properties(${name}_test PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  target_include_directories(${name}_test PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  # Optimising a test costs more time than running it.
  target_compile_options(${name}_test PRIVATE -O0)
  target_link_libraries(${name}_test PRIVATE efm_options GTest::gmock_main ${ARGN})
  add_test(NAME ${name} COMMAND ${name}_test --gtest_brief=1 WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900)
endfunction()
