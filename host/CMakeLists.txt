# Each folder compiles as one unit, in a third of the time.
function(add_engine_folders target optimisation)
  add_library(${target} OBJECT)
  foreach(folder ${ARGN})
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.cpp)
    list(FILTER sources EXCLUDE REGEX "/(eigen_routines|mpi/runtime|module/[a-z_]+)\\.cpp$")
    target_sources(${target} PRIVATE ${sources})
    set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${folder})
  endforeach()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${DSML_UNITY} UNITY_BUILD_MODE GROUP)
  target_link_libraries(${target} PUBLIC dsml_settings dsml_dependencies)
  target_compile_definitions(${target} PRIVATE DSML_VERSION="${PROJECT_VERSION}")
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:${optimisation}>)
  set(engine_objects ${engine_objects} $<TARGET_OBJECTS:${target}> PARENT_SCOPE)
endfunction()

# Each level of optimisation slows the build, so code gets only what it gains from.
set(engine_objects "")
add_engine_folders(dsml_computing -O2 backend certify compile control design expr inference io logs numeric options plant sampling search simulate)
add_engine_folders(dsml_vectorised -O3 gp worlds)
add_engine_folders(dsml_outer -O1 api doubt export report rig starter studies)
set_source_files_properties(numeric/simd.cpp backend/cpu/simd.cpp backend/cpu/worker.cpp backend/cpu/lane_expansions.cpp
  backend/cpu/worlds.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O3>)

include(${PROJECT_SOURCE_DIR}/cmake/Standalone.cmake)
generate_standalone(${PROJECT_BINARY_DIR}/generated)
target_include_directories(dsml_outer SYSTEM PRIVATE ${PROJECT_BINARY_DIR}/generated)

# The baseline copy comes first, so that the linker takes any inline function they share from it.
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
if(DSML_HAS_MATIO)
  add_library(dsml_matlab MODULE io/module/matio_reader.cpp)
  target_include_directories(dsml_matlab SYSTEM PRIVATE ${MATIO_INCLUDE_DIR})
  target_link_libraries(dsml_matlab PRIVATE dsml_settings ${MATIO_LIBRARY})
  set_target_properties(dsml_matlab PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  add_dependencies(dsml dsml_matlab)
endif()
if(DSML_HAS_CUDA)
  add_dependencies(dsml dsml_cuda)
endif()
