#include "host/backend/shared_rows.hpp"

namespace dsml::backend {

const engine::JointBelief& joint_of(const Plan& plan, const Case& own) {
  return own.plant.empty() || !own.plant[0]->joint ? *plan.joint : *own.plant[0]->joint;
}

GpRecipe::GpRecipe(const Plan& plan, const Case& own, int gp) {
  const Locations points = own.design.points();
  if (plan.joint) {
    // The controller's rows are the filter's, and these only stand in for them.
    (plan.sizes.draws_unknown ? plant : controller) = {gp, joint_of(plan, own).sites[gp], {}, own.basis};
    return;
  }
  if (plan.sizes.draws_unknown) {
    plant = {gp, own.plant.empty() ? plan.processes[gp] : own.plant[gp], points, own.basis};
    // The plant's rows of the runs come after a basis, lack the sensors' noise, and are soon followed by others.
    const bool learns_apart =
        own.design.sizes().runs > 0 && (own.basis || plan.sensors || plan.has_instruction(kernels::Op::kStd));
    if (!learns_apart && (plant->process == plan.processes[gp] || (own.basis && own.basis->known_to_controller)))
      return;
  }
  controller = {gp, plan.processes[gp], points, nullptr};
}

DesignFacts::DesignFacts(const Plan& plan, const Locations& design, int gp, bool wants_gradient) {
  if (plan.sensors && wants_gradient) noise_slopes = plan.sensors->slopes(gp, design, plan.coordinate_scales);
  if (plan.sizes.draws_unknown) return;
  truths = plan.true_values(gp, design);
  for (const double variance : plan.measurement_variances(gp, plan.process(gp), design))
    truths.push_back(std::sqrt(variance));
}

kernels::GpCase make_gp_case(const Case& own, int gp, const kernels::SharedRows* plant,
                             const kernels::SharedRows* controller, const double* boxes, const double* truths,
                             const double* noise_slopes) {
  kernels::GpCase result{};
  result.truths = truths;
  result.noise_slopes = noise_slopes;
  result.belief = own.design.sizes().runs > 0 ? kernels::Belief::kLearning : kernels::Belief::kOwnKernel;
  if (controller == nullptr) result.belief = kernels::Belief::kPlantsKernel;
  if (plant != nullptr) result.plant = *plant;
  result.controller = controller == nullptr ? result.plant : *controller;
  if (!own.basis) return result;

  const GpBasis& basis = own.basis->gps[gp];
  result.coverage = {boxes, basis.tolerance, basis.noise_variance, result.plant.noise_variance + basis.added_noise};
  if (controller == nullptr && !own.basis->known_to_controller) result.controller.rows -= basis.points.rows();
  return result;
}

std::int64_t shared_bytes(const Plan& plan, const Case& own) {
  std::int64_t doubles = 0;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const GpRecipe needs(plan, own, gp);
    for (const std::optional<RowsRecipe>& recipe : {needs.plant, needs.controller}) {
      if (!recipe) continue;
      const int rows = recipe->rows(plan);
      doubles += kernels::factor_size(rows) + (std::int64_t{rows} * (rows + (2 * plan.gps[gp].features) + 3));
    }
    if (own.basis) doubles += std::ssize(own.basis->gps[gp].boxes);
  }
  return doubles * std::int64_t{sizeof(double)};
}

}  // namespace dsml::backend
