// The posterior density of one GP's kernels given its log, and that density's local shape.
#pragma once

#include <memory>

#include "host/gp/condense.hpp"
#include "host/inference/plausible/prior.hpp"

namespace dsml::engine {

/// A kernel with the work done on it, which a nearby one can use in part.
struct Evaluated {
  Position position;
  Process process{};
  std::vector<std::shared_ptr<const Matrix>> grams{};  ///< of each term
  double log_likelihood = -INFINITY;

  /// Up to a constant.
  [[nodiscard]] double log_density() const;
};

/// A normal approximation around one position, in scores.
struct LocalShape {
  std::vector<double> step;  ///< Newton's, towards the mode
  Matrix root;               ///< the Cholesky factor of the precision
  double log_root_determinant;

  /// Of the normal with this precision over `variance`, at `offset` from its mean, up to what depends on `variance`
  /// alone.
  [[nodiscard]] double log_density(const std::vector<double>& offset, double variance) const;
  [[nodiscard]] std::vector<double> draw_offset(double variance, numeric::Random& random) const;
};

class Density {
 public:
  Density(KernelPrior prior, CondensedLog log) : prior_(std::move(prior)), log_(std::move(log)) {}

  [[nodiscard]] const KernelPrior& prior() const { return prior_; }
  [[nodiscard]] const Observations& data() const { return log_.cells; }

  /// The result does not depend on `near`, whose unchanged terms only save work.
  [[nodiscard]] Evaluated evaluate(Position position, const Evaluated* near = nullptr) const;
  /// The precision is the prior's plus the average information, a' dK K^-1 dK a / 2 with a = K^-1 y.
  [[nodiscard]] LocalShape shape_at(const Evaluated& point) const;

  /// Rough counts of the operations of those two.
  [[nodiscard]] double evaluation_cost() const;
  [[nodiscard]] double shape_cost() const;

 private:
  [[nodiscard]] double pairs() const { return data().rows() * (data().rows() + 1.0) / 2; }
  [[nodiscard]] bool has_same_term(const Position& a, const Position& b, int term) const;

  KernelPrior prior_;
  CondensedLog log_;
};

}  // namespace dsml::engine
