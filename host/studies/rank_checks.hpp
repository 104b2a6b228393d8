// What must hold of the ranks of an MPI job before their samples may be added up.
#pragma once

#include "host/backend/mpi/process_group.hpp"
#include "host/inference/posterior.hpp"

namespace dsml::engine {

/// Throws InputError on every rank, naming the difference, unless all have the same problem, data and options.
void require_same_work(backend::ProcessGroup& group, const Plant& plant, const Posterior& model, Dynamics dynamics,
                       const Options& options);

/// Gives a notice if the launcher has left cores idle by binding each rank to one.
void tell_of_binding(backend::ProcessGroup& group, const Options& options);

}  // namespace dsml::engine
