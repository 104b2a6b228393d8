# Run by CPack. The MPI, MATLAB and CUDA modules are loaded only on demand, so what they need is no dependency of the package.
if(NOT CPACK_GENERATOR STREQUAL "DEB")
  return()
endif()
set(folder ${CPACK_DSML_BUILD}/shlibdeps)
file(WRITE ${folder}/debian/control "")
execute_process(
  COMMAND dpkg-shlibdeps -O --ignore-missing-info ${CPACK_DSML_BUILD}/bin/dsml ${CPACK_DSML_BUILD}/lib/libdsml.so
  WORKING_DIRECTORY ${folder} OUTPUT_VARIABLE depends OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET COMMAND_ERROR_IS_FATAL ANY)
string(REPLACE "shlibs:Depends=" "" CPACK_DEBIAN_PACKAGE_DEPENDS "${depends}")
if(EXISTS ${CPACK_DSML_BUILD}/lib/libdsml_mpi.so)
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "openmpi-bin")
endif()
if(EXISTS ${CPACK_DSML_BUILD}/lib/libdsml_matlab.so)
  set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libmatio11")
endif()
