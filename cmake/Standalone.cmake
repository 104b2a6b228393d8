# Joins the headers that a controller needs on its own into one text, in which `real` stands for the precision. The
# library holds that text for `dsml export`, and compiles it in floats to try a controller before it is written.
function(generate_standalone folder)
  set(body "")
  foreach(name
      basics gp/covariance program/dense_layer program/program program/query program/plan_view program/filter_plan
      block/lane_algebra filter/filter control/mpc_memory control/linear_quadratic control/quadratic_program
      control/mpc_prediction control/mpc
      standalone/controller_plan standalone/learnt standalone/stepper)
    set(path ${PROJECT_SOURCE_DIR}/kernels/${name}.hpp)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${path})
    file(READ ${path} text)
    string(APPEND body "\n${text}")
  endforeach()
  string(REGEX REPLACE "#(pragma once|include [^\n]*)\n+" "" body "${body}")
  string(REGEX REPLACE "DSML_(HD|DEVICE_NOINLINE) " "" body "${body}")
  string(REGEX REPLACE " *DSML_(DEVICE_UNROLL|DEVICE_NO_UNROLL|SIMD)\n" "" body "${body}")
  string(REGEX REPLACE "([^A-Za-z_0-9.])([0-9]+\\.[0-9]+(e-?[0-9]+)?|[0-9]+e-?[0-9]+)" "\\1real(\\2)" body "${body}")
  string(REPLACE "double" "real" body "${body}")
  string(REPLACE "dsml::kernels" "kernels" body "${body}")
  string(REPLACE "std::numbers::" "numbers::" body "${body}")
  string(REPLACE "std::isnan" "is_nan" body "${body}")
  string(REPLACE "std::" "libm::" body "${body}")

  set(prelude ${PROJECT_SOURCE_DIR}/host/export/prelude.inc)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${prelude})
  file(READ ${prelude} text)
  set(body "${text}${body}")
  file(CONFIGURE OUTPUT ${folder}/standalone_code.inc CONTENT "@body@" @ONLY)
  file(CONFIGURE OUTPUT ${folder}/standalone_text.inc CONTENT "R\"standalone(@body@)standalone\"\n" @ONLY)
endfunction()
