// What one GP's kernel may be before the log is seen. docs/methods.md gives the reasons for its numbers.
//
// Whatever the problem leaves out is normal in its logarithm. Where it says nothing of the kernel, that is
// a broad one: a term over all features, a term for each, a trend and an offset, of which none is ever dropped.
#pragma once

#include "host/inference/fitting/free_parameters.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {

/// What "auto" may turn out to be, from the roughest.
inline constexpr std::array kOpenFamilies = {kernels::Family::kMatern32, kernels::Family::kMatern52,
                                             kernels::Family::kSe};

/// One kernel.
struct Position {
  std::vector<double> scores;             ///< of each variable: standard normal under the prior
  std::vector<kernels::Family> families;  ///< of each term
};

struct Variable {
  Hyperparameter parameter;
  double centre;  ///< of the logarithm
  double width;

  [[nodiscard]] double value(double score) const { return std::exp(centre + (width * score)); }
  [[nodiscard]] double score(double value) const { return (std::log(value) - centre) / width; }
  [[nodiscard]] bool is_noise() const { return parameter.kind == Hyperparameter::Kind::kNoise; }
};

class KernelPrior {
 public:
  /// `reach` is where the plant will go, along each feature. `fitted` is the most likely kernel.
  KernelPrior(const Structure& given, const Observations& data, const std::vector<Bounds>& reach,
              const Hyperparameters& fitted);

  [[nodiscard]] const std::vector<Variable>& variables() const { return variables_; }
  [[nodiscard]] int term_count() const { return static_cast<int>(is_open_.size()); }
  /// True if the term's family is one of kOpenFamilies, and not known.
  [[nodiscard]] bool is_open(int term) const { return is_open_[term]; }
  [[nodiscard]] bool is_broad() const { return is_broad_; }

  [[nodiscard]] Kernel kernel_at(const Position& position) const;
  [[nodiscard]] double noise_std_at(const Position& position) const;
  [[nodiscard]] Hyperparameters values_at(const Position& position) const;

  /// As near to the fitted kernel as the terms allow.
  [[nodiscard]] const Position& fitted() const { return fitted_; }
  [[nodiscard]] Position draw(numeric::Random& random) const;
  void redraw(int term, Position& position, numeric::Random& random) const;

 private:
  Hyperparameters shape_;
  Kernel kernel_;
  std::vector<Variable> variables_;
  std::vector<bool> is_open_;
  bool is_broad_;
  Position fitted_;
};

}  // namespace dsml::engine
