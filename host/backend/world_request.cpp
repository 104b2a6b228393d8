#include "host/backend/world_request.hpp"

#include <utility>

#include "kernels/control/mpc_memory.hpp"
#include "kernels/worlds/batch.hpp"

namespace dsml::backend {

kernels::WorldLayout WorldRequest::layout(const engine::Plan& plan) const {
  const kernels::PlanView& sizes = plan.sizes;
  kernels::WorldLayout made{};
  int points = 0;
  for (const Lesson& own : lessons) {
    points = std::max(points, own.points);
    made.pitch = std::max(made.pitch, own.pitch);
  }
  kernels::Offset mpc_room = 0;
  for (const kernels::TaskPlan& task : plan.tasks) {
    made.most_constraints = std::max(made.most_constraints, task.constraint_count);
    if (task.mpc.steps > 0) mpc_room = std::max(mpc_room, kernels::MpcRoom(task.mpc, sizes.max_features, 1).size);
  }
  made.result_size = 1 + made.most_constraints;
  if (wish != kernels::Wish::kOutcomes) {
    made.result_size += sizes.coordinate_count * (wish == kernels::Wish::kGradient ? points : kernels::kLooksBack);
    made.tape_steps = sizes.max_horizon < kernels::kLongestTape ? sizes.max_horizon + 1 : kernels::kLongestAdjoint + 1;
  }

  int end = sizes.max_registers;
  const auto take = [&end](int count) { return std::exchange(end, end + count); };
  made.next = take(sizes.max_carried);
  made.worst = take(made.most_constraints);
  made.peaks = take(static_cast<int>(kernels::Peak::kCount));
  made.starts = take(sizes.noise_count + sizes.gp_count);
  made.weights = take(sizes.gp_count * made.pitch);
  made.tape = end;
  made.floats = (end + (kernels::Offset{made.tape_steps} * sizes.max_registers)) * kernels::kWorldLanes;

  end = sizes.max_registers;
  made.adjoints = take(sizes.max_registers);
  made.carried = take(2 * sizes.max_carried);
  // With room for one answer and its slopes.
  made.pulls = take((sizes.gp_count * made.pitch) + 1 + kernels::kMostTableFeatures);
  made.spare = take(made.pitch);
  made.mpc_room = end;
  made.reals = end + mpc_room;
  return made;
}

}  // namespace dsml::backend
