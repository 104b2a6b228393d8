# A project of a user's, built against an installed dsml, or with -DDSML_SOURCE=... against its source.
cmake_minimum_required(VERSION 3.22)
project(consumer LANGUAGES C CXX Fortran)

if(DSML_SOURCE)
  include(FetchContent)
  FetchContent_Declare(dsml SOURCE_DIR ${DSML_SOURCE})
  FetchContent_MakeAvailable(dsml)
else()
  find_package(dsml 0.1 REQUIRED)
endif()

function(add_consumer name source)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE dsml::dsml ${ARGN})
endfunction()

add_consumer(network network.cpp)
add_consumer(paper paper.cpp)
add_consumer(select select.c)
add_consumer(evaluate evaluate.f90)

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI QUIET COMPONENTS CXX)
if(MPI_CXX_FOUND)
  add_consumer(ranks ranks.cpp MPI::MPI_CXX)
endif()
