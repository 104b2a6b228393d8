// Which kernels::SharedRows a request needs, for any back end. Cases that can share some do.
#pragma once

#include <optional>

#include "host/backend/backend.hpp"

namespace dsml::backend {

/// One GP's data under some kernel, then a design, then a basis.
struct RowsRecipe {
  int gp;
  std::shared_ptr<const engine::Process> process;
  Locations design;
  std::shared_ptr<const Basis> basis;

  [[nodiscard]] int basis_rows() const { return basis ? basis->gps[gp].points.rows() : 0; }
  [[nodiscard]] int added_rows(const Plan& plan) const { return plan.point_count(design) + basis_rows(); }
  [[nodiscard]] int rows(const Plan& plan) const { return process->data.rows() + added_rows(plan); }
  auto operator<=>(const RowsRecipe&) const = default;
};

/// For a plan with a filter.
const engine::JointBelief& joint_of(const Plan& plan, const Case& own);

/// A case but for its GPs and runs. `place(vector)` gives the address at which the kernels will find its elements.
template <class Place>
kernels::Case make_case(const Plan& plan, const Case& own, std::int64_t position, const Place& place) {
  const bool draws_world = plan.joint && plan.sizes.draws_unknown;
  return {nullptr,
          nullptr,
          own.design.sizes().points,
          own.first,
          position,
          position + own.count,
          draws_world ? place(joint_of(plan, own).normal) : nullptr,
          own.basis && own.basis->known_to_controller,
          own.only_task};
}

/// What one GP of a case needs.
struct GpRecipe {
  std::optional<RowsRecipe> plant;       ///< none on a known plant
  std::optional<RowsRecipe> controller;  ///< none if the plant's rows serve

  GpRecipe(const Plan& plan, const Case& own, int gp);
};

/// What kernels::GpCase has of a design besides its rows. Each is empty where it is not needed.
struct DesignFacts {
  std::vector<double> truths;
  std::vector<double> noise_slopes;

  DesignFacts(const Plan& plan, const Locations& design, int gp, bool wants_gradient);
};

/// Joins the rows that a back end has built to a GpRecipe. The last three are where its kernels find
/// GpBasis::boxes and the DesignFacts.
kernels::GpCase make_gp_case(const Case& own, int gp, const kernels::SharedRows* plant,
                             const kernels::SharedRows* controller, const double* boxes, const double* truths,
                             const double* noise_slopes);

/// The memory that a case's rows take while they are built and used.
std::int64_t shared_bytes(const Plan& plan, const Case& own);

}  // namespace dsml::backend
