// Between a Design as users have it and the numbers that the engine works on.
#pragma once

#include "host/compile/plan.hpp"

namespace dsml::engine {

/// Points, or runs if the plant has experiments. Throws InputError at a value that is missing or out of place.
Locations to_locations(const Plant& plant, const Design& design);
Design to_design(const Plant& plant, const Locations& locations);

/// The same for points alone.
Locations to_points(const Plant& plant, const Design& design);
Design design_of_points(const Plant& plant, const Locations& locations);

std::vector<std::string> experiment_names(const Problem& problem);

}  // namespace dsml::engine
