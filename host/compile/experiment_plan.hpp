// An experiment, compiled but for the values of its parameters.
#pragma once

#include <set>

#include "host/plant/plant.hpp"
#include "kernels/program/plan_view.hpp"

namespace dsml::engine {

kernels::Initial lower(const Initial& initial);

class ExperimentPlan {
 public:
  /// `mentions` are the names that its step uses.
  ExperimentPlan(const Plant& plant, const Experiment& experiment, const std::string& key, kernels::TaskPlan step,
                 std::set<std::string> mentions);

  /// Of a run's carried values. Throws InputError if the parameters make one senseless.
  void add_initials(std::span<const double> parameters, std::vector<kernels::Initial>& initials) const;

  kernels::TaskPlan task;      ///< without its place among the runs
  std::vector<Bounds> bounds;  ///< of each parameter
  std::vector<bool> is_used;   ///< false for a parameter that changes nothing in a run

  std::vector<kernels::Initial> last_initials;  ///< of the carried values after the parameters

 private:
  struct Start {
    Initial given;
    std::optional<expr::Formula> first{};
    std::optional<expr::Formula> second{};
  };

  std::vector<Start> starts_;
};

}  // namespace dsml::engine
