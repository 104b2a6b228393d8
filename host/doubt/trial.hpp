// Tries a design and the user's own controllers on plants that a rival model allows.
#pragma once

#include "host/doubt/rivals.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {

/// On each plant the design is carried out, and the controllers learn from its logs by the model as written. Sets the
/// doubt's probability, and whether it is decisive. One that cannot be tried is. `simulator` has that model.
void try_design(const Plant& plant, const Posterior& posterior, Simulator& simulator, const Design& design,
                const Options& options, Rival& rival);

}  // namespace dsml::engine
