#include "host/backend/cuda/loader.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <filesystem>

namespace dsml::backend {
namespace {

constexpr const char* kModule = "libdsml_cuda.so";

/// Libraries stay loaded: the CUDA runtime does not survive being unloaded.
template <class Function>
Function* find(void* library, const char* name) {
  void* symbol = dlsym(library, name);
  if (symbol == nullptr) throw Error(fmt::format("a CUDA library lacks {}", name));
  return reinterpret_cast<Function*>(symbol);
}

int count_devices() {
  void* driver = dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL);
  if (driver == nullptr) throw Error("no NVIDIA driver is installed (libcuda.so.1 was not found)");
  int count = 0;
  int status = find<int(unsigned)>(driver, "cuInit")(0);
  if (status == 0) status = find<int(int*)>(driver, "cuDeviceGetCount")(&count);
  if (status == 0 && count > 0) return count;
  const char* cause = nullptr;
  if (status != 0) find<int(int, const char**)>(driver, "cuGetErrorString")(status, &cause);
  throw Error(fmt::format("the NVIDIA driver found no usable CUDA device: {}",
                          cause == nullptr ? fmt::format("status {}", status) : cause));
}

/// Beside the file that holds this code, wherever the installation has been moved.
std::filesystem::path module_path() {
  Dl_info self{};
  if (dladdr(kModule, &self) == 0) throw Error("dsml cannot find its own location");
  const std::filesystem::path folder = std::filesystem::path(self.dli_fname).parent_path();
  std::error_code ignored;
  for (const std::filesystem::path& path : {folder / kModule, folder / "../lib" / kModule}) {
    if (std::filesystem::exists(path, ignored)) return path;
  }
  throw Error(
      fmt::format("this dsml was built without the CUDA toolkit (there is no {})", (folder / kModule).string()));
}

}  // namespace

std::shared_ptr<Device> open_cuda_module(int index, void* stream) {
  void* module = dlopen(module_path().c_str(), RTLD_NOW | RTLD_LOCAL);
  if (module == nullptr) throw Error(fmt::format("the CUDA back end could not be loaded: {}", dlerror()));
  return std::shared_ptr<Device>(
      find<decltype(dsml_open_cuda_device)>(module, "dsml_open_cuda_device")(index, stream, DSML_VERSION));
}

std::shared_ptr<Device> open_cuda_device(const Options& options) {
  const int count = count_devices();
  const int index =
      options.device.value_or(options.communicator == nullptr ? 0 : options.communicator->local_rank() % count);
  if (index >= count) {
    throw Error(fmt::format("there is no CUDA device {}; this machine has {}, numbered from 0", index, count));
  }
  return open_cuda_module(index, options.cuda_stream);
}

}  // namespace dsml::backend
