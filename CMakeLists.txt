cmake_minimum_required(VERSION 3.22)
project(dsml VERSION 0.3.0 DESCRIPTION "The fewest measurements that make learning-based controllers succeed" LANGUAGES CXX)

set(DSML_CUDA AUTO CACHE STRING "Build the CUDA back end: AUTO, ON or OFF")
set(DSML_MPI AUTO CACHE STRING "Build MPI support for the program: AUTO, ON or OFF")
set(DSML_CUDA_ARCHITECTURES "" CACHE STRING "GPU architectures; empty for CMAKE_CUDA_ARCHITECTURES, or else 70 to 120")
option(DSML_CUDA_QUICK "By default, build only this machine's GPUs, and PTX for all others" OFF)
option(DSML_MATLAB "Read MATLAB files, if matio is found" ON)
option(DSML_PYTHON "Build the Python module" OFF)
option(DSML_TESTS "Build the tests" OFF)
option(DSML_BENCHMARKS "Build the benchmarks" OFF)
option(DSML_UNITY "Compile the sources of a folder together" ON)
option(DSML_WERROR "Treat compiler warnings as errors" OFF)

include(cmake/Settings.cmake)
include(cmake/Dependencies.cmake)
include(cmake/Cuda.cmake)

if(DSML_HAS_CUDA)
  add_subdirectory(kernels)
endif()
add_subdirectory(host)
include(cmake/Install.cmake)
if(DSML_PYTHON)
  add_subdirectory(python)
endif()
if(DSML_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(DSML_BENCHMARKS)
  add_subdirectory(bench)
endif()

# A notice shows even where `make` hides the rest of the log.
message(NOTICE "dsml ${PROJECT_VERSION} will be built with:
  CUDA back end  ${DSML_CUDA_SUMMARY}
  MPI            ${DSML_MPI_SUMMARY}
  MATLAB files   ${DSML_MATIO_SUMMARY}
  Python module  ${DSML_PYTHON}
  tests          ${DSML_TESTS}
  downloaded     ${DSML_DOWNLOAD_SUMMARY}
")
