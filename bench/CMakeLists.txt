find_package(benchmark REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(OPENBLAS REQUIRED IMPORTED_TARGET openblas)

add_executable(dsml_bench sampler_bench.cpp)
target_link_libraries(dsml_bench PRIVATE dsml_internal benchmark::benchmark PkgConfig::OPENBLAS)
target_compile_options(dsml_bench PRIVATE -O1)

add_executable(dsml_requests request_bench.cpp)
target_link_libraries(dsml_requests PRIVATE dsml_internal)
target_compile_options(dsml_requests PRIVATE -O0)
