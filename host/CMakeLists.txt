file(GLOB engine_sources CONFIGURE_DEPENDS
  api/*.cpp backend/*.cpp backend/cpu/*.cpp backend/cuda/*.cpp backend/mpi/*.cpp
  expr/*.cpp fitting/*.cpp io/*.cpp lowrank/*.cpp model/*.cpp numeric/*.cpp plausible/*.cpp report/*.cpp search/*.cpp)
list(FILTER engine_sources EXCLUDE REGEX "eigen_routines|mpi/runtime")

add_library(dsml_objects OBJECT ${engine_sources})
target_link_libraries(dsml_objects PUBLIC dsml_settings dsml_dependencies)
target_compile_definitions(dsml_objects PRIVATE DSML_VERSION="${PROJECT_VERSION}")
# Only the inner loops gain from -O3; elsewhere it just slows the build.
target_compile_options(dsml_objects PRIVATE $<$<CONFIG:Release>:-O2>)
set_source_files_properties(numeric/simd.cpp backend/cpu/simd.cpp backend/cpu/worker.cpp backend/cpu/lane_expansions.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O3>)

# Each folder compiles as one unit, in a third of the time. The inner loops stand alone.
set_target_properties(dsml_objects PROPERTIES UNITY_BUILD ${DSML_UNITY} UNITY_BUILD_MODE GROUP)
foreach(source ${engine_sources})
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME folder)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
endforeach()

# The baseline copy comes first, so that the linker takes any inline function they share from it.
set(engine_objects $<TARGET_OBJECTS:dsml_objects>)
function(add_eigen_routines name)
  add_library(dsml_eigen_${name} OBJECT numeric/eigen_routines.cpp)
  target_link_libraries(dsml_eigen_${name} PRIVATE dsml_settings Eigen3::Eigen)
  target_compile_definitions(dsml_eigen_${name} PRIVATE
    DSML_ROUTINES=${name}_routines Eigen=dsml_eigen_${name} EIGEN_DONT_PARALLELIZE)
  target_compile_options(dsml_eigen_${name} PRIVATE ${ARGN})
  set(engine_objects ${engine_objects} $<TARGET_OBJECTS:dsml_eigen_${name}> PARENT_SCOPE)
endfunction()
add_eigen_routines(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_eigen_routines(avx2 -mavx2 -mfma)
endif()

# The engine with its internals in view, for tests and benchmarks.
add_library(dsml_internal STATIC EXCLUDE_FROM_ALL ${engine_objects})
target_link_libraries(dsml_internal PUBLIC dsml_settings dsml_dependencies)

add_library(dsml SHARED ${engine_objects})
add_library(dsml::dsml ALIAS dsml)
target_link_libraries(dsml PRIVATE dsml_dependencies)
target_link_options(dsml PRIVATE LINKER:--no-undefined LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map)
# dsml/functions.hpp finds the kernels at dsml/kernels, in the build tree as in an installation.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/include/dsml)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/kernels ${PROJECT_BINARY_DIR}/include/dsml/kernels SYMBOLIC)
target_include_directories(dsml INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
if(NOT SKBUILD)
  # A wheel cannot hold symbolic links.
  set_target_properties(dsml PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()
target_compile_features(dsml INTERFACE cxx_std_20)

add_executable(dsml_program cli/arguments.cpp cli/commands.cpp cli/console.cpp cli/main.cpp backend/mpi/runtime.cpp)
target_link_libraries(dsml_program PRIVATE dsml dsml_settings fmt::fmt CLI11::CLI11 ${CMAKE_DL_LIBS})
target_compile_options(dsml_program PRIVATE $<$<CONFIG:Release>:-O1>)
set_target_properties(dsml_program PROPERTIES OUTPUT_NAME dsml EXPORT_NAME program UNITY_BUILD ${DSML_UNITY})

if(DSML_HAS_MPI)
  add_library(dsml_mpi MODULE backend/mpi/module/mpi_runtime.cpp)
  target_link_libraries(dsml_mpi PRIVATE dsml_settings MPI::MPI_CXX)
  set_target_properties(dsml_mpi PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  add_dependencies(dsml_program dsml_mpi)
endif()
if(DSML_HAS_CUDA)
  add_dependencies(dsml dsml_cuda)
endif()
