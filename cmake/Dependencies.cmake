# The libraries that dsml is built from. cmake/packages.sh installs them on Debian and Ubuntu.
find_package(Threads REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(fmt REQUIRED)
find_package(nlohmann_json 3.10 REQUIRED)
find_package(CLI11 REQUIRED)
find_package(tomlplusplus REQUIRED)
find_package(hwy REQUIRED)
find_path(NLOPT_INCLUDE_DIR nlopt.h REQUIRED)
find_library(NLOPT_LIBRARY nlopt REQUIRED)
find_path(RANDOM123_INCLUDE_DIR Random123/philox.h REQUIRED)
find_path(BOOST_MATH_INCLUDE_DIR boost/math/special_functions/beta.hpp REQUIRED)

add_library(dsml_dependencies INTERFACE)
target_include_directories(dsml_dependencies SYSTEM INTERFACE ${NLOPT_INCLUDE_DIR} ${RANDOM123_INCLUDE_DIR} ${BOOST_MATH_INCLUDE_DIR})
target_link_libraries(dsml_dependencies INTERFACE
  Threads::Threads fmt::fmt nlohmann_json::nlohmann_json tomlplusplus::tomlplusplus hwy::hwy
  ${NLOPT_LIBRARY} ${CMAKE_DL_LIBS})

set(DSML_HAS_MPI OFF)
if(DSML_MPI)
  set(MPI_CXX_SKIP_MPICXX ON)
  if(DSML_MPI STREQUAL "AUTO")
    find_package(MPI QUIET COMPONENTS CXX)
  else()
    find_package(MPI REQUIRED COMPONENTS CXX)
  endif()
  set(DSML_HAS_MPI ${MPI_CXX_FOUND})
endif()
