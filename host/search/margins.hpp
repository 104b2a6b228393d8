// Gives the loss a scale for each constraint, so that units do not matter.
#pragma once

#include "host/model/plan.hpp"

namespace dsml::search {

/// Sets TaskPlan::constraint_scales from how far the nominal rollouts stay from each limit.
void calibrate_margins(model::Plan& plan);

}  // namespace dsml::search
