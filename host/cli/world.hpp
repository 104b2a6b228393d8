// MPI for the program. It is loaded only under a launcher, so the program runs where MPI is absent.
#pragma once

#include <memory>

#include "dsml/error.hpp"
#include "dsml/options.hpp"

namespace dsml::cli {

/// Owns MPI's lifetime.
class World {
 public:
  World() = default;
  World(const World&) = delete;
  World& operator=(const World&) = delete;
  virtual ~World() = default;

  virtual Communicator& communicator() = 0;
};

/// Null unless mpirun or srun started several of this process. Throws Error if they did and MPI is missing.
std::unique_ptr<World> join_world();

}  // namespace dsml::cli

extern "C" DSML_EXPORT dsml::cli::World* dsml_join_mpi_world();
