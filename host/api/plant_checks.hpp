// Whether the plant's equations suit the rollouts and the measurements that are asked of them.
#pragma once

#include "host/api/prepared_model.hpp"

namespace dsml::api {

/// Warns if halving the substep moves a nominal rollout by more than the noise. Throws InputError if a rate makes
/// one blow up.
void check_integration(const model::Plant& plant, const PreparedModel& model, std::vector<std::string>& warnings);

/// Warns if an unknown, solved for from a transition at `design`, would be far noisier than a measurement counts as.
void check_measurements(const model::Plant& plant, const PreparedModel& model, const model::Locations& design,
                        std::vector<std::string>& warnings);

}  // namespace dsml::api
