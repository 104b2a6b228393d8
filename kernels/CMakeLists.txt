# The CUDA module, which the library loads at run time once it has found a GPU.
add_library(dsml_cuda_kernels OBJECT cuda/samples.cu cuda/prepare.cu cuda/tally_sum.cu cuda/worlds.cu)
target_link_libraries(dsml_cuda_kernels PRIVATE dsml_settings)
target_include_directories(dsml_cuda_kernels SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})

add_library(dsml_cuda MODULE ${PROJECT_SOURCE_DIR}/host/backend/cuda/module/cuda_device.cpp $<TARGET_OBJECTS:dsml_cuda_kernels>)
target_compile_definitions(dsml_cuda PRIVATE DSML_VERSION="${PROJECT_VERSION}")
target_include_directories(dsml_cuda SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR})
target_link_libraries(dsml_cuda PRIVATE dsml_settings CUDA::cudart_static CUDA::cublas CUDA::cusolver)
target_link_options(dsml_cuda PRIVATE LINKER:--no-undefined)
# The toolkit's libraries are often outside the loader's search path.
set_target_properties(dsml_cuda PROPERTIES LINKER_LANGUAGE CXX INSTALL_RPATH_USE_LINK_PATH ON)
