#include "host/backend/cuda/loader.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <filesystem>
#include <functional>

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

class Driver {
 public:
  Driver() : library_(dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL)) {
    if (library_ != nullptr) return;
    const std::string cause = dlerror();
    if (!cause.starts_with("libcuda.so.1: cannot open")) throw Error("the NVIDIA driver could not be loaded: " + cause);
    throw NoGpu("no NVIDIA driver is installed (libcuda.so.1 was not found)");
  }

  [[nodiscard]] int count_devices() const {
    int count = 0;
    int status = find<int(unsigned)>(library_, "cuInit")(0);
    if (status == 0) status = find<int(int*)>(library_, "cuDeviceGetCount")(&count);
    if (status == 0 && count > 0) return count;
    const char* cause = nullptr;
    if (status != 0) find<int(int, const char**)>(library_, "cuGetErrorString")(status, &cause);
    const std::string message = fmt::format("the NVIDIA driver found no usable CUDA device: {}",
                                            cause == nullptr ? fmt::format("status {}", status) : cause);
    if (status == 0 || status == kNoDevice || status == kStubLibrary) throw NoGpu(message);
    throw Error(message);
  }

  [[nodiscard]] bool has_watchdog(int index) const {
    auto* get_device = optional<int(int*, int)>("cuDeviceGet");
    auto* get_attribute = optional<int(int*, int, int)>("cuDeviceGetAttribute");
    int device = 0;
    int limited = 0;
    return get_device != nullptr && get_attribute != nullptr && get_device(&device, index) == 0 &&
           get_attribute(&limited, kKernelTimeout, device) == 0 && limited != 0;
  }

  /// Gives what makes this thread's context current again. The runtime's own way, setting the device that it
  /// reports, would create a context on device 0 for a caller that had none.
  [[nodiscard]] std::function<void()> keep_context() const {
    auto* get = optional<int(void**)>("cuCtxGetCurrent");
    auto* set = optional<int(void*)>("cuCtxSetCurrent");
    void* context = nullptr;
    if (get == nullptr || set == nullptr || get(&context) != 0) return [] {};
    return [set, context] { set(context); };
  }

 private:
  // From cuda.h, which a build without the toolkit lacks.
  static constexpr int kKernelTimeout = 17;
  static constexpr int kStubLibrary = 34;
  static constexpr int kNoDevice = 100;

  template <class Function>
  Function* optional(const char* name) const {
    return reinterpret_cast<Function*>(dlsym(library_, name));
  }

  void* library_;
};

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

std::unique_ptr<Device> open_cuda_module(int index, void* stream, bool has_watchdog) {
  void* module = dlopen(module_path().c_str(), RTLD_NOW | RTLD_LOCAL);
  if (module == nullptr) throw Error(fmt::format("the CUDA back end could not be loaded: {}", dlerror()));
  return std::unique_ptr<Device>(find<decltype(dsml_open_cuda_device)>(module, "dsml_open_cuda_device")(
      index, stream, DSML_VERSION, has_watchdog));
}

std::shared_ptr<Device> open_cuda_device(const Options& options) {
  const Driver driver;
  const int count = driver.count_devices();
  const int index =
      options.device.value_or(options.communicator == nullptr ? 0 : options.communicator->local_rank() % count);
  if (index >= count) {
    throw Error(fmt::format("there is no CUDA device {}; this machine has {}, numbered from 0", index, count));
  }
  const std::function<void()> restore_context = driver.keep_context();
  return {open_cuda_module(index, options.cuda_stream, driver.has_watchdog(index)).release(),
          [restore_context](Device* device) {
            std::default_delete<Device>()(device);
            restore_context();
          }};
}

}  // namespace dsml::backend
