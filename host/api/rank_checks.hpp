// What must hold of the ranks of an MPI job before their samples may be added up.
#pragma once

#include "host/api/prepared_model.hpp"
#include "host/backend/mpi/process_group.hpp"

namespace dsml::api {

/// Throws InputError on every rank, naming the difference, unless all have the same problem, data and options.
void require_same_work(backend::ProcessGroup& group, const model::Plant& plant, const PreparedModel& model,
                       model::Dynamics dynamics, const Options& options);

/// Gives a notice if the launcher has left cores idle by binding each rank to one.
void tell_of_binding(backend::ProcessGroup& group, const Options& options);

}  // namespace dsml::api
