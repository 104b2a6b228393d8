// A controller in single precision, as exported code would run it.
#pragma once

#include "host/control/compiled.hpp"

namespace dsml::engine {

/// A row for each step.
using StepRows = std::vector<std::vector<double>>;

/// The inputs that these readings give after a reset. They end where the controller fails.
StepRows replay_in_doubles(const CompiledController& controller, const StepRows& readings);
StepRows replay_in_floats(const CompiledController& controller, const StepRows& readings);

/// Large weights of opposite signs cancel badly in floats. This gives up the finest detail of each g for smaller ones,
/// as if its points had a further noise whose variance is `share` of the prior's.
CompiledController with_smaller_weights(CompiledController controller, double share);

}  // namespace dsml::engine
