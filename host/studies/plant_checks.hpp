// Whether the plant's equations suit the rollouts and the measurements that are asked of them.
#pragma once

#include "host/inference/posterior.hpp"

namespace dsml::engine {

/// Warns if halving the substep moves a nominal rollout by more than the noise. Throws InputError if a rate makes
/// one blow up.
void check_integration(const Plant& plant, const Posterior& model, std::vector<std::string>& warnings);

}  // namespace dsml::engine
