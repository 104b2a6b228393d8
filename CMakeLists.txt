cmake_minimum_required(VERSION 3.22)
project(dsml VERSION 0.1.0 DESCRIPTION "The fewest measurements that make learning-based controllers succeed" LANGUAGES CXX)

option(DSML_TESTS "Build the tests" OFF)
option(DSML_BENCHMARKS "Build the benchmarks" OFF)
option(DSML_WERROR "Treat compiler warnings as errors" OFF)

include(cmake/Settings.cmake)
include(cmake/Dependencies.cmake)

add_subdirectory(host)
if(DSML_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(DSML_BENCHMARKS)
  add_subdirectory(bench)
endif()
