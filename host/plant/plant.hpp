// A problem whose values are checked and whose names are resolved.
#pragma once

#include <string>
#include <vector>

#include "dsml/problem.hpp"
#include "host/expr/names.hpp"
#include "host/plant/equations.hpp"

namespace dsml::engine {

class Plant {
 public:
  /// Throws InputError for any mistake that shows without reading data or compiling the tasks.
  explicit Plant(Problem problem);

  [[nodiscard]] const Problem& problem() const { return problem_; }
  [[nodiscard]] const expr::Vocabulary& vocabulary() const { return vocabulary_; }
  [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }

  /// The parts are what may have a g and a w: the states, then the unknowns as states without an equation.
  [[nodiscard]] const std::vector<State>& parts() const { return parts_; }
  [[nodiscard]] const State& part(int index) const { return parts_[index]; }
  [[nodiscard]] int part_count() const { return static_cast<int>(parts_.size()); }
  [[nodiscard]] int state_count() const { return static_cast<int>(problem_.states.size()); }
  [[nodiscard]] const std::vector<int>& gp_parts() const { return gp_parts_; }
  [[nodiscard]] const Gp& gp(int part) const;
  /// Such as "unknown[0]".
  [[nodiscard]] std::string part_key(int part) const;

  [[nodiscard]] bool has_rates() const;
  [[nodiscard]] bool has_sensor(int state) const { return parts_[state].sensor_std != 0.0; }
  [[nodiscard]] bool has_sensors() const;
  /// For each state; 0 where it is left to a fit.
  [[nodiscard]] std::vector<double> given_sensor_stds() const;

  /// The states, then the inputs.
  [[nodiscard]] const std::vector<std::string>& variables() const { return variables_; }
  /// The features of all GPs, in the order of `variables`: the columns of a design.
  [[nodiscard]] const std::vector<std::string>& coordinates() const { return coordinates_; }
  /// What a step starts from: the variables, t, then the unknowns.
  [[nodiscard]] const std::vector<std::string>& arguments() const { return arguments_; }
  [[nodiscard]] int time_argument() const { return static_cast<int>(variables_.size()); }
  [[nodiscard]] int argument_of(int unknown_part) const { return time_argument() + 1 + unknown_part - state_count(); }
  [[nodiscard]] const StepFunction& step() const { return step_; }

  /// The states whose next value tells of some GP.
  [[nodiscard]] const std::vector<int>& observed_states() const { return observed_states_; }
  /// The arguments that a measurement must record: features, and what the equations of those states need.
  [[nodiscard]] const std::vector<std::string>& recorded() const { return recorded_; }
  /// The arguments of a measurement at a design point. Any value serves for what is not a feature, so a state is
  /// at the first task's start, where the equations make sense, and all else is 0.
  [[nodiscard]] std::vector<double> setting(std::span<const double> point) const;
  /// The same angle within half a period of the middle of its bounds. Any other variable's value stays.
  [[nodiscard]] double wrapped(int variable, double value) const;

  /// Of all experiments, each once.
  [[nodiscard]] const std::vector<std::string>& parameters() const { return parameters_; }

  [[nodiscard]] const DesignGoal& goal() const;
  /// From design.bounds; of no width if that has none for the variable.
  [[nodiscard]] Bounds bounds(const std::string& variable) const;
  /// A state's `known` or `rate`.
  [[nodiscard]] expr::Source equation_source(int state) const;
  /// Throws InputError if the part has none.
  [[nodiscard]] expr::Source truth_source(int part) const;
  /// The true g of a part with a GP, as a function of a design's coordinates.
  [[nodiscard]] expr::Formula truth_at_design(int part) const;

  /// "file:line: key", for a key such as "task[0].horizon".
  [[nodiscard]] std::string where(const std::string& key) const;

 private:
  void list_names();
  void build_vocabulary();
  void check_varied_constants();
  void find_what_is_measured();

  Problem problem_;
  std::vector<State> parts_;
  expr::Vocabulary vocabulary_;
  std::vector<std::string> variables_;
  std::vector<std::string> coordinates_;
  std::vector<std::string> arguments_;
  std::vector<std::string> recorded_;
  std::vector<std::string> parameters_;
  std::vector<int> gp_parts_;
  std::vector<int> observed_states_;
  StepFunction step_;
  std::vector<std::string> notes_;
  std::vector<std::string> warnings_;
};

inline constexpr const char* kTruthRule = "a truth may use only states, inputs, definitions and t";

/// Empty for a constraint without one.
inline Window window_of(const Task& task, int place) {
  return task.windows.contains(place) ? task.windows.at(place) : Window{};
}

/// In the order of a run's numbers.
std::vector<std::string> parameters_of(const Experiment& experiment);

}  // namespace dsml::engine
