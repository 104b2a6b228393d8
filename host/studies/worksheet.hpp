// The sheets that a user takes to the rig. None that may hold their work is replaced.
#pragma once

#include "dsml/results.hpp"
#include "host/design/menu.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {

/// The selection's items, from the one that it would miss most.
std::vector<int> order_by_value(const Selection& selection);
DesignTable most_valuable_first(const Selection& selection);

/// Gives the worksheet, then each run's plan, then any copy of the worksheet that it replaces. There is no simulator
/// if the search was stopped before it had a model.
std::vector<std::filesystem::path> write_worksheet(const Plant& plant, const Selection& selection,
                                                   const Simulator* simulator, const std::filesystem::path& directory);

}  // namespace dsml::engine
