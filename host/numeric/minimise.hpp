// L-BFGS within bounds, by NLopt.
#pragma once

#include <functional>
#include <span>
#include <vector>

namespace dsml::numeric {

/// Gives the value at a position, and sets its slopes unless that span is empty.
using Objective = std::function<double(std::span<const double>, std::span<double>)>;

struct Minimising {
  std::vector<double> low;
  std::vector<double> high;
  double least_gain;  ///< of an iteration
  int most_evaluations;
};

/// Gives the best position that it saw. A failed line search is an ordinary end. Rethrows what `objective` throws.
std::vector<double> minimise(const Objective& objective, std::vector<double> start, const Minimising& limits);

}  // namespace dsml::numeric
