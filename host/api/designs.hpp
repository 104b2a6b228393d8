// Between a Design as users have it and the numbers that the engine works on.
#pragma once

#include "host/model/plan.hpp"

namespace dsml::api {

/// Points, or runs if the plant has experiments. Throws InputError at a value that is missing or out of place.
model::Locations to_locations(const model::Plant& plant, const Design& design);
Design to_design(const model::Plant& plant, const model::Locations& locations);

/// The same for points alone.
model::Locations to_points(const model::Plant& plant, const Design& design);
Design design_of_points(const model::Plant& plant, const model::Locations& locations);

std::vector<std::string> experiment_names(const Problem& problem);

}  // namespace dsml::api
