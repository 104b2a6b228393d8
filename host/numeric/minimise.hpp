// L-BFGS within bounds, by NLopt.
#pragma once

#include <functional>
#include <optional>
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

/// The same for a caller that evaluates several at once. NLopt cannot pause, so it is run again over the answers so
/// far.
class Minimiser {
 public:
  Minimiser(std::vector<double> start, Minimising limits) : start_(std::move(start)), limits_(std::move(limits)) {}

  /// The next position, which is the start at first. None once it has ended.
  [[nodiscard]] std::optional<std::vector<double>> ask();
  /// What is found there.
  void tell(double value, std::vector<double> slopes) { answers_.push_back({asked_, value, std::move(slopes)}); }

 private:
  struct Answer {
    std::vector<double> position;
    double value;
    std::vector<double> slopes;
  };

  std::vector<double> start_;
  Minimising limits_;
  std::vector<double> asked_;
  std::vector<Answer> answers_;
};

}  // namespace dsml::numeric
