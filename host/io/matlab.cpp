#include "host/io/matlab.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <fstream>

namespace dsml::io {

bool is_matlab_file(const std::filesystem::path& path) {
  constexpr std::size_t kHeaderBytes = 128;
  std::error_code ignored;
  // A pipe can be read only once.
  if (!std::filesystem::is_regular_file(path, ignored)) return false;
  std::string header(kHeaderBytes, '\0');
  std::ifstream(path, std::ios::binary).read(header.data(), kHeaderBytes);
  return header.find("MAT-file") < 16 && (header.ends_with("IM") || header.ends_with("MI"));
}

NamedColumns read_matlab(const std::filesystem::path& path) {
  Dl_info library{};
  dladdr(reinterpret_cast<const void*>(&read_matlab), &library);
  const std::filesystem::path folder = std::filesystem::path(library.dli_fname).parent_path();
  void* module = dlopen((folder / "libdsml_matlab.so").c_str(), RTLD_NOW);
  void* entry = module == nullptr ? nullptr : dlsym(module, "dsml_read_matlab");
  if (entry == nullptr) {
    throw InputError(
        path.string(),
        fmt::format("this is a MATLAB file, and dsml was built without matio or cannot load it: {}", dlerror()),
        "install matio and build dsml again, or save the log with MATLAB's writetable");
  }
  NamedColumns columns;
  std::string failure;
  reinterpret_cast<decltype(&dsml_read_matlab)>(entry)(path.c_str(), &columns, &failure);
  if (!failure.empty()) throw InputError(path.string(), "the MATLAB file cannot be read: " + failure, "save it again");
  if (columns.empty()) {
    throw InputError(
        path.string(), "the MATLAB file has no real vector, matrix or struct of those",
        "MATLAB's tables and time series cannot be read, so save table2struct(t, 'ToScalar', true) or use writetable");
  }
  return columns;
}

}  // namespace dsml::io
