// What one transition says of each GP's g + w, and how the noise of sensors enters that.
//
// A state's own value is what its equation leaves of the next state. Unknowns are solved for from the other states,
// by Gauss-Newton on the step function, with each state weighted by its noise.
#pragma once

#include "host/numeric/matrix.hpp"
#include "host/plant/plant.hpp"

namespace dsml::engine {

using numeric::Matrix;

/// A transition with the step function's value and slopes there.
struct Reading {
  std::vector<double> arguments{};
  std::vector<int> open{};          ///< the parts of the unknowns that the transition does not give
  std::vector<double> residuals{};  ///< of each state; NaN where its next value is not logged
  Matrix slopes{};                  ///< a row for each state and a column for each argument
  Matrix weights{};                 ///< how each part's value moves with each logged next state
  std::vector<int> undetermined{};  ///< the parts of the unknowns that could not be solved for
  bool is_finite = true;
};

/// To first order, a value is off by `after` times the sensors' standard normals at the end of the step, minus
/// `before` times those at its start, plus what the noise of other parts adds.
struct ReadingError {
  std::vector<double> after;
  std::vector<double> before;
  double others = 0;  ///< a variance

  [[nodiscard]] double sensor_variance() const;
  [[nodiscard]] double covariance_with_previous(const ReadingError& previous) const;
};

class Readout {
 public:
  /// `changes` is how much each state typically moves in a step, which weighs those without noise; it may be empty.
  Readout(const Plant& plant, std::vector<double> sensor_stds, std::vector<double> changes = {});

  /// Solves for each unknown with a GP that is NaN in `arguments`. Any other that is NaN counts as 0.
  /// One that no logged state shows stays NaN, and so do the residuals of the states that use it.
  [[nodiscard]] Reading read(std::span<const double> arguments, std::span<const double> next) const;
  /// As for a transition from `arguments` to just where the equations lead, with all its unknowns open.
  [[nodiscard]] Reading rehearse(std::vector<double> arguments) const;
  /// Sets the residuals and the slopes.
  void linearise(Reading& reading, std::span<const double> next) const;

  [[nodiscard]] double value(const Reading& reading, int part) const;
  /// `g_slopes` are those of the part's own g along its features; empty for none.
  [[nodiscard]] ReadingError error(const Reading& reading, int part, std::span<const double> g_slopes) const;

 private:
  /// The equations and the unknowns of one solve.
  struct System {
    std::vector<int> states;
    std::vector<int> parts;
  };

  /// True if the transition lacks every state that would show this unknown.
  [[nodiscard]] bool is_unseen(int part, std::span<const double> next) const;
  [[nodiscard]] System system_of(const Reading& reading) const;
  std::vector<double> set_residuals(Reading& reading, std::span<const double> next) const;
  [[nodiscard]] Matrix unknown_slopes(const Reading& reading, const System& system) const;
  [[nodiscard]] std::vector<int> find_inseparable(const Reading& reading, const System& system) const;
  [[nodiscard]] Matrix noise_factor(const Reading& reading, const System& system) const;
  /// False if the equations do not determine the unknowns.
  bool set_weights(Reading& reading, const System& system, const Matrix& factor) const;
  bool solve(Reading& reading, std::span<const double> next) const;

  const Plant& plant_;
  std::vector<double> sensor_stds_;
  std::vector<double> changes_;
  bool needs_slopes_;
};

/// The features of a part's GP, from a step's arguments.
std::vector<double> features_of(const Plant& plant, int part, std::span<const double> arguments);

}  // namespace dsml::engine
