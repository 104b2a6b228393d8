find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir OUTPUT_VARIABLE pybind11_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(pybind11 CONFIG REQUIRED)

python_add_library(dsml_python MODULE WITH_SOABI core.cpp ../host/options/parse.cpp ../host/expr/names.cpp)
target_link_libraries(dsml_python PRIVATE dsml dsml_settings fmt::fmt pybind11::headers)
target_compile_options(dsml_python PRIVATE -O1)
set(package ${PROJECT_BINARY_DIR}/python/dsml)
set_target_properties(dsml_python PROPERTIES
  OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${package} INSTALL_RPATH "$ORIGIN/${CMAKE_INSTALL_LIBDIR}")

if(SKBUILD)
  install(TARGETS dsml_python LIBRARY DESTINATION .)
  file(GLOB licence ${pybind11_ROOT}/../../../../pybind11-*.dist-info/licenses/* ${pybind11_ROOT}/../../../../pybind11-*.dist-info/LICENSE)
  install(FILES ${licence} DESTINATION ${CMAKE_INSTALL_DOCDIR}/notices/pybind11)
else()
  # The build tree holds the package as a wheel lays it out, for the tests.
  file(MAKE_DIRECTORY ${package})
  file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/dsml dsml/*.py)
  foreach(name ${modules})
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/dsml/${name} ${package}/${name} SYMBOLIC)
  endforeach()
  file(CREATE_LINK ${PROJECT_BINARY_DIR}/bin ${package}/bin SYMBOLIC)
endif()
