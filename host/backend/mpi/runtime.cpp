#include "host/backend/mpi/runtime.hpp"

#include <dlfcn.h>

#include <cstdlib>
#include <filesystem>

#include "dsml/dsml.hpp"

namespace dsml::backend {
namespace {

/// As Open MPI, MPICH and Slurm's srun announce it.
int launched_ranks() {
  for (const char* name : {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"}) {
    if (const char* value = std::getenv(name)) return static_cast<int>(std::strtol(value, nullptr, 10));
  }
  return 1;
}

}  // namespace

std::unique_ptr<MpiRuntime> start_mpi_if_launched() {
  const int ranks = launched_ranks();
  if (ranks <= 1) return nullptr;
  Dl_info library{};
  dladdr(version(), &library);
  const std::filesystem::path path = std::filesystem::path(library.dli_fname).parent_path() / "libdsml_mpi.so";
  // Open MPI's own plug-ins need its symbols to be global.
  void* module = dlopen(path.c_str(), RTLD_NOW | RTLD_GLOBAL);
  void* entry = module == nullptr ? nullptr : dlsym(module, "dsml_start_mpi");
  if (entry == nullptr) {
    throw Error(std::string("dsml was started on several ranks, but was built without MPI or cannot load it: ") +
                dlerror());
  }
  std::unique_ptr<MpiRuntime> mpi(reinterpret_cast<decltype(&dsml_start_mpi)>(entry)());
  if (mpi->communicator().size() != ranks) {
    throw Error(
        "the ranks did not find each other; use the mpirun of the MPI that dsml was built with, or srun --mpi=pmix");
  }
  return mpi;
}

}  // namespace dsml::backend
