find_package(GTest REQUIRED)
find_library(BOOST_CONTEXT_LIBRARY boost_context REQUIRED)
include(GoogleTest)

add_library(dsml_test_settings INTERFACE)
target_compile_options(dsml_test_settings INTERFACE -Wno-missing-field-initializers)
target_compile_definitions(dsml_test_settings INTERFACE
  DSML_SOURCE_DIR="${PROJECT_SOURCE_DIR}" DSML_HAS_CUDA=$<IF:$<BOOL:${DSML_HAS_CUDA}>,true,false>)
target_link_libraries(dsml_test_settings INTERFACE dsml_internal GTest::gtest GTest::gtest_main ${BOOST_CONTEXT_LIBRARY})

add_library(dsml_test_support STATIC support/helpers.cpp support/reference.cpp support/worlds.cpp)
target_link_libraries(dsml_test_support PUBLIC dsml_test_settings)

add_library(dsml_emulator OBJECT emulator/block.cpp emulator/device.cpp)
target_link_libraries(dsml_emulator PRIVATE dsml_test_settings)

file(GLOB unit_tests CONFIGURE_DEPENDS unit/*_test.cpp)
add_executable(dsml_tests ${unit_tests} emulator/kernel_test.cpp emulator/orchestration_test.cpp)
target_link_libraries(dsml_tests PRIVATE dsml_emulator dsml_test_support)
gtest_discover_tests(dsml_tests TEST_FILTER -Gpu.* DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 600)
# The shell reads the launcher when the test runs, so that changing it needs no new configuration.
add_test(NAME Gpu COMMAND sh -c "exec $DSML_GPU_LAUNCHER \"$0\" '--gtest_filter=Gpu.*'" $<TARGET_FILE:dsml_tests>)
set_tests_properties(Gpu PROPERTIES TIMEOUT 600 COST 1000 SKIP_REGULAR_EXPRESSION "\\[  SKIPPED \\]")

# The tests' own code takes far longer to compile than to run.
target_compile_options(dsml_tests PRIVATE -O0)
target_compile_options(dsml_test_support PRIVATE -O1)
target_compile_options(dsml_emulator PRIVATE -O1)
set_target_properties(dsml_tests dsml_test_support PROPERTIES UNITY_BUILD ${DSML_UNITY} UNITY_BUILD_BATCH_SIZE 0)
