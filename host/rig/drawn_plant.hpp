// Plants that a posterior allows, as rigs. A controller that was built on another model can be tried on them.
#pragma once

#include <deque>

#include "dsml/rig.hpp"
#include "host/inference/posterior.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {

/// What all the draws share.
struct PlantFamily {
  /// `posterior` has a filter. `paths` has, for each GP, the places beyond the logs where its g matters.
  PlantFamily(const Plant& model, const Posterior& posterior, const std::vector<Matrix>& paths);

  const Plant& plant;
  FilterSetup belief;
  Matrix root;  ///< of the covariance of the coordinates
  /// The states, the inputs, t, the parameters, the constants that vary, then each part's w.
  std::vector<std::string> names;
  std::vector<double> nominal;  ///< of each of those
  expr::Evaluator step;
  expr::Evaluator sense;
};

class DrawnPlant : public Rig {
 public:
  /// A sensor in `aliases` is read under that other name. Both must outlive it.
  DrawnPlant(const PlantFamily& family, const std::map<std::string, std::string>& aliases, numeric::Random& random);

  /// States that `reset` is not given start as in this task, or without one as data.initial has them.
  void expect(const Task* task) { task_ = task; }

  Signals reset(std::uint64_t seed, const Signals& initial) override;
  Signals step(const Signals& inputs) override;
  Signals state() override;

 private:
  Signals read();

  const PlantFamily& family_;
  const Plant& plant_;
  const std::map<std::string, std::string>& aliases_;
  std::vector<double> scores_;
  std::deque<Process> processes_;
  std::vector<MeanFunction> means_;
  const Task* task_ = nullptr;
  numeric::Random random_{0, 0};
  std::vector<double> values_;
  std::vector<int> unsettled_;  ///< the states that start at an input
  Signals truth_;
};

}  // namespace dsml::engine
