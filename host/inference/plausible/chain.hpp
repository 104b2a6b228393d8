// One Markov chain over a GP's kernels. Each of its three kinds of move leaves the posterior as it is.
//
// A term is drawn again from its prior, which crosses the long ridge of a term that the log cannot see.
// A Langevin step follows the local shape, which keeps to the narrow ridges of those that it can.
// A leap goes to near a place that some chain has been, which weighs modes against one another.
#pragma once

#include <optional>

#include "host/inference/plausible/density.hpp"

namespace dsml::engine {

/// All that a chain carries from one sweep to the next.
struct ChainState {
  Position position;
  double pace = 0.5;  ///< the share of Newton's step that a Langevin step takes
};

/// A mixture of normals, one around each place that it was given.
class Landmarks {
 public:
  void add(Position position, const LocalShape& shape);
  void add(const Landmarks& others);

  [[nodiscard]] bool empty() const { return places_.empty(); }
  [[nodiscard]] Position draw(const KernelPrior& prior, numeric::Random& random) const;
  [[nodiscard]] double log_density(const KernelPrior& prior, const Position& position) const;

 private:
  std::vector<std::pair<Position, LocalShape>> places_;
};

class Chain {
 public:
  /// The first two must outlive it.
  Chain(const Density& density, const Landmarks& landmarks, const ChainState& state, numeric::Random random);

  /// Goes uphill to a mode. Only for the start, since this is no move of the chain.
  void climb();
  void sweep();
  /// A sweep that also adapts the pace, and so is only for warming up.
  void tuning_sweep();

  [[nodiscard]] ChainState state() const { return {point_.position, pace_}; }
  [[nodiscard]] const Evaluated& point() const { return point_; }
  [[nodiscard]] bool is_possible() const { return std::isfinite(point_.log_likelihood); }
  /// Needs is_possible.
  [[nodiscard]] const LocalShape& shape();

  /// A rough count of a sweep's operations.
  static double sweep_cost(const Density& density);

 private:
  [[nodiscard]] bool accepts(double log_ratio) { return std::log(random_.uniform()) < log_ratio; }
  void move_to(Evaluated point, std::optional<LocalShape> shape = {});
  void redraw_term(int term);
  void change_family(int term, bool is_greedy);
  void leap();
  bool langevin_step();
  /// False once there is little left to gain.
  bool newton_step();

  const Density& density_;
  const Landmarks& landmarks_;
  numeric::Random random_;
  Evaluated point_;
  std::optional<LocalShape> shape_;
  double pace_;
  int accepted_steps_ = 0;  ///< in the last sweep
};

}  // namespace dsml::engine
