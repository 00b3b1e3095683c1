cmake_minimum_required(VERSION 3.25)
project(efm VERSION 0.1.0 LANGUAGES C CXX)

option(EFM_BUILD_TESTS "Build the unit tests and the simulator" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
# Most of a file's compile time goes into the standard headers, so files are compiled in batches.
option(CMAKE_UNITY_BUILD "Compile several files as one" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 10 CACHE STRING "How many; 0 is a whole target")
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

include(cmake/Dependencies.cmake)
include(cmake/Targets.cmake)

efm_add_subdirectories(agent)
add_subdirectory(efmctl)
add_subdirectory(packaging)

if(EFM_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
