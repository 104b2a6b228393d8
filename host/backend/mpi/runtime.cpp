#include "host/backend/mpi/runtime.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "dsml/dsml.hpp"

namespace dsml::backend {
namespace {

bool is_set(const char* name) { return std::getenv(name) != nullptr; }

/// `srun --pty` runs one shell, whatever the number of tasks. The steps that it starts inherit its variables, but their
/// tasks have no terminal.
bool is_in_pty_shell() {
  const char* task = std::getenv("SLURM_PROCID");
  if (!is_set("SLURM_PTY_PORT") || (task != nullptr && std::string_view(task) != "0")) return false;
  return (!is_set("PMIX_RANK") && !is_set("PMI_RANK")) || std::ifstream("/dev/tty").is_open();
}

/// The variable in which Open MPI, MPICH or Slurm's srun gives the number of ranks; null if there is none.
const char* size_variable() {
  for (const char* name : {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"}) {
    if (is_set(name)) return name;
  }
  return is_set("SLURM_STEP_NUM_TASKS") && !is_in_pty_shell() ? "SLURM_STEP_NUM_TASKS" : nullptr;
}

}  // namespace

bool seems_first_rank() {
  return std::ranges::none_of(std::array{"OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"}, [](const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr && std::string_view(value) != "0";
  });
}

std::unique_ptr<MpiRuntime> start_mpi_if_launched() {
  const char* variable = size_variable();
  const char* given = variable == nullptr ? nullptr : std::getenv(variable);
  const auto ranks = given == nullptr ? 1 : std::strtol(given, nullptr, 10);
  if (ranks <= 1) return nullptr;
  const auto failure = [&](const std::string& cause, const std::string& remedy) {
    return Error(fmt::format(
        "{}={} says that dsml is one of several ranks, but {}\n  try: {}; or --mpi off, or DSML_MPI=off, to work alone",
        variable, ranks, cause, remedy));
  };
  const std::string launchers = "the mpirun of the MPI that dsml was built with, or srun --mpi=pmix";
  // MPI itself would abort here, with a message of its own.
  if (std::string_view(variable).starts_with("SLURM") && !is_set("PMIX_RANK") && !is_set("PMI_RANK")) {
    throw failure("the launcher has given them no way to find each other", launchers);
  }
  Dl_info library{};
  dladdr(version(), &library);
  const std::filesystem::path path = std::filesystem::path(library.dli_fname).parent_path() / "libdsml_mpi.so";
  // Open MPI's own plug-ins need its symbols to be global.
  void* module = dlopen(path.c_str(), RTLD_NOW | RTLD_GLOBAL);
  void* entry = module == nullptr ? nullptr : dlsym(module, "dsml_start_mpi");
  if (entry == nullptr) {
    throw failure(fmt::format("it was built without MPI or cannot load it: {}", dlerror()),
                  "load or install MPI, and build dsml with it");
  }
  std::unique_ptr<MpiRuntime> mpi(reinterpret_cast<decltype(&dsml_start_mpi)>(entry)());
  if (mpi->communicator().size() != ranks) throw failure("the ranks did not find each other", launchers);
  return mpi;
}

}  // namespace dsml::backend
