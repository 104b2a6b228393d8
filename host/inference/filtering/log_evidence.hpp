// What logs say of the parameters and of g at some sites, as a normal likelihood that does not depend on the kernels.
#pragma once

#include "host/compile/filter_plan.hpp"

namespace dsml::engine {

/// A posterior over coordinates that are standard normal before the logs.
struct Normal {
  Matrix precision;  ///< its lower triangle
  Matrix factor;
  Matrix mean;

  /// Adds the prior to a likelihood whose logarithm is pull' x - x' information x / 2.
  static Normal given(Matrix information, Matrix pull);
};

struct LogEvidence {
  int parameters = 0;
  /// For each GP, its sites and its noise, under the kernel that interpolates between them. Its coordinates are those
  /// below.
  Processes basis{};
  Matrix information{};  ///< both triangles
  Matrix pull{};
  std::vector<std::pair<double, double>> sizes{};  ///< of each GP, as in Observations

  /// The same sites under other kernels.
  [[nodiscard]] Processes sites_under(const std::vector<Kernel>& kernels) const;
  /// To the coordinates of `basis`, from those in which each GP's values are its `roots` times standard normals.
  [[nodiscard]] Matrix mixing(const std::vector<Matrix>& roots) const;
  [[nodiscard]] Normal posterior(const Matrix& mixing) const;
  [[nodiscard]] Normal posterior(const Processes& sites) const;

  /// Of one GP, where the parameters have their priors and the other GPs those of `sites`.
  [[nodiscard]] Observations observations(int gp, const Processes& sites) const;
  /// Gives each the joint belief under all their kernels.
  [[nodiscard]] Processes join(const Processes& alone) const;
};

std::vector<Matrix> roots_of(const Processes& sites);
std::shared_ptr<const JointBelief> joint_belief(Processes sites, const Normal& normal);

}  // namespace dsml::engine
