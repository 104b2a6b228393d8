// The negative log marginal likelihood and its analytic gradient.
#pragma once

#include <cstdint>
#include <span>

#include "host/gp/process.hpp"

namespace dsml::engine {

/// A GP with every value filled in, and the features of each term listed.
struct Hyperparameters {
  Gp gp{};
  double noise_std = 0;
};

/// One value that is being fitted.
struct Hyperparameter {
  enum class Kind : std::uint8_t { kLengthscale, kSignal, kAlpha, kPeriod, kNoise };

  Kind kind;
  int term;
  int axis;
  double typical;  ///< what the data suggests; the optimiser works on log(value / typical)
  double low;      ///< bounds on value / typical
  double high;

  [[nodiscard]] bool belongs_to(int own) const { return kind != Kind::kNoise && term == own; }
  [[nodiscard]] double get(const Hyperparameters& values) const;
  void set(Hyperparameters& values, double value) const;
};

/// With respect to the logarithm of each parameter.
struct LikelihoodSlopes {
  std::vector<double> gradient;  ///< of Process::negative_log_likelihood
  Matrix pulls;                  ///< a column dK K^-1 y for each, if wanted
};

LikelihoodSlopes likelihood_slopes(const Process& process, std::span<const Hyperparameter> parameters,
                                   bool wants_pulls = false);

/// Conditions a process for its likelihood and, unless `gradient` is empty, its slopes.
double negative_log_likelihood(const Hyperparameters& values, const Observations& data,
                               std::span<const Hyperparameter> parameters = {}, std::span<double> gradient = {});

}  // namespace dsml::engine
