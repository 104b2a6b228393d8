find_package(GTest REQUIRED)
find_library(BOOST_CONTEXT_LIBRARY boost_context REQUIRED)
include(GoogleTest)

add_library(dsml_test_settings INTERFACE)
target_compile_options(dsml_test_settings INTERFACE -Wno-missing-field-initializers)
target_compile_definitions(dsml_test_settings INTERFACE
  DSML_SOURCE_DIR="${PROJECT_SOURCE_DIR}" DSML_HAS_CUDA=$<IF:$<BOOL:${DSML_HAS_CUDA}>,true,false>)
target_link_libraries(dsml_test_settings INTERFACE dsml_internal GTest::gtest GTest::gtest_main ${BOOST_CONTEXT_LIBRARY})

add_library(dsml_test_support STATIC support/helpers.cpp support/reference.cpp)
target_link_libraries(dsml_test_support PUBLIC dsml_test_settings)

set(emulator emulator/block.cpp emulator/device.cpp)
add_library(dsml_emulator OBJECT ${emulator})
target_link_libraries(dsml_emulator PRIVATE dsml_test_settings)

file(GLOB unit_tests CONFIGURE_DEPENDS unit/*_test.cpp)
add_executable(dsml_tests ${unit_tests} emulator/kernel_test.cpp emulator/orchestration_test.cpp)
target_link_libraries(dsml_tests PRIVATE dsml_emulator dsml_test_support)
gtest_discover_tests(dsml_tests DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 600)

# The tests' own code takes far longer to compile than to run.
target_compile_options(dsml_tests PRIVATE -O0)
target_compile_options(dsml_test_support PRIVATE -O1)
target_compile_options(dsml_emulator PRIVATE -O1)
set_target_properties(dsml_tests dsml_test_support PROPERTIES UNITY_BUILD ${DSML_UNITY} UNITY_BUILD_BATCH_SIZE 0)

# Only the emulator and the kernels within it are instrumented.
add_library(dsml_sanitized_test OBJECT emulator/sanitized_test.cpp)
target_link_libraries(dsml_sanitized_test PRIVATE dsml_test_settings)
target_compile_options(dsml_sanitized_test PRIVATE -O0)
# GCC 12's sanitizers cannot start under the wider address randomisation of recent kernels.
execute_process(COMMAND setarch -R true RESULT_VARIABLE no_setarch OUTPUT_QUIET ERROR_QUIET)
if(NOT no_setarch)
  set(fixed_addresses setarch -R)
endif()
foreach(sanitizer thread address)
  set(target dsml_${sanitizer}_tests)
  add_executable(${target} ${emulator} $<TARGET_OBJECTS:dsml_sanitized_test>)
  target_link_libraries(${target} PRIVATE dsml_test_support)
  target_compile_options(${target} PRIVATE -O1 -g1 -fsanitize=${sanitizer})
  target_link_options(${target} PRIVATE -fsanitize=${sanitizer})
  set_target_properties(${target} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  add_test(NAME Sanitized.${sanitizer} COMMAND ${fixed_addresses} $<TARGET_FILE:${target}> --gtest_filter=Sanitized.*)
endforeach()
add_test(NAME Sanitized.thread_reports_a_missing_barrier
  COMMAND ${fixed_addresses} $<TARGET_FILE:dsml_thread_tests> --gtest_filter=Planted.*)
set_tests_properties(Sanitized.thread_reports_a_missing_barrier PROPERTIES
  PASS_REGULAR_EXPRESSION "ThreadSanitizer: data race" ENVIRONMENT TSAN_OPTIONS=halt_on_error=1)
