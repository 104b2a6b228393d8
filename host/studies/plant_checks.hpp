// Whether the plant's equations suit the rollouts and the measurements that are asked of them.
#pragma once

#include "host/inference/posterior.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {

/// Warns if halving the substep moves a nominal rollout by more than the noise. Throws InputError if a rate makes
/// one blow up.
void check_integration(const Plant& plant, const Posterior& model, std::vector<std::string>& warnings);

/// How much noise moves each state in a step, directly or through another state, along one rollout.
std::vector<double> noise_levels(const Plant& plant, const Posterior& model, const Rollout& rollout);

}  // namespace dsml::engine
