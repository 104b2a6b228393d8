file(GLOB engine_sources CONFIGURE_DEPENDS
  api/*.cpp backend/*.cpp expr/*.cpp io/*.cpp model/*.cpp numeric/*.cpp report/*.cpp search/*.cpp)
list(FILTER engine_sources EXCLUDE REGEX "eigen_routines")

add_library(dsml_objects OBJECT ${engine_sources})
target_link_libraries(dsml_objects PUBLIC dsml_settings dsml_dependencies)
target_compile_definitions(dsml_objects PRIVATE DSML_VERSION="${PROJECT_VERSION}")
# Only the inner loops gain from -O3; elsewhere it just slows the build.
target_compile_options(dsml_objects PRIVATE $<$<CONFIG:Release>:-O2>)
set_source_files_properties(numeric/simd.cpp backend/cpu.cpp PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O3>)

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
