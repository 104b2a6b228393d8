// Gives the loss a scale for each constraint, so that units do not matter.
#pragma once

#include "host/compile/plan.hpp"

namespace dsml::engine {

/// Sets TaskPlan::constraint_scales from how far the nominal rollouts stay from each limit.
void calibrate_margins(Plan& plan);

}  // namespace dsml::engine
