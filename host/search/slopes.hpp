// The gradient of designs' losses: from the kernels' adjoint for points, and by differences for runs.
//
// A run has few parameters, and they may enter anyhow, as the time of a switch does. Differences on common samples
// of the real process need no stand-in for it, and are more cases for a device to work on at once.
#pragma once

#include <functional>

#include "host/search/design_space.hpp"

namespace dsml::engine {

struct Slope {
  Tally tally;
  std::vector<std::vector<double>> gradient;  ///< for each item, per DesignSpace::scale
};

/// Runs designs on common samples and with their gradients, in one request.
using Runner = std::function<std::vector<Tally>(const std::vector<Design>& designs)>;

/// Differences reach `reach` scales, to one side in even rounds and to the other in odd ones.
std::vector<Slope> find_slopes(const DesignSpace& space, const std::vector<Design>& designs, const Runner& run,
                               double reach, int round);

}  // namespace dsml::engine
