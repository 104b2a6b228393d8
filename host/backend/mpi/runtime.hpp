// MPI for the program. It is loaded only under a launcher, so the program runs where MPI is absent.
#pragma once

#include <memory>

#include "dsml/error.hpp"
#include "dsml/options.hpp"

namespace dsml::backend {

/// Owns MPI's lifetime.
class MpiRuntime {
 public:
  MpiRuntime() = default;
  MpiRuntime(const MpiRuntime&) = delete;
  MpiRuntime& operator=(const MpiRuntime&) = delete;
  virtual ~MpiRuntime() = default;

  virtual Communicator& communicator() = 0;
};

/// By what a launcher has put in the environment, for messages that come before MPI has started.
bool seems_first_rank();

/// Null unless mpirun or srun started several of this process. Throws Error if they did and MPI is missing.
std::unique_ptr<MpiRuntime> start_mpi_if_launched();

}  // namespace dsml::backend

extern "C" DSML_EXPORT dsml::backend::MpiRuntime* dsml_start_mpi();
