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
  [[nodiscard]] int gp_of(int part) const {
    return static_cast<int>(std::ranges::find(gp_parts_, part) - gp_parts_.begin());
  }
  /// Such as "unknown[0]".
  [[nodiscard]] std::string part_key(int part) const;

  [[nodiscard]] bool has_rates() const;
  /// True for an unknown that is not held over a step of some rate.
  [[nodiscard]] bool follows(int part) const;

  /// One for each state, hidden or not, and then the outputs.
  [[nodiscard]] const std::vector<State>& sensors() const { return sensors_; }
  [[nodiscard]] int sensor_count() const { return static_cast<int>(sensors_.size()); }
  /// These two are about noisy ones.
  [[nodiscard]] bool has_sensor(int sensor) const { return sensors_[sensor].sensor_std != 0.0; }
  [[nodiscard]] bool has_sensors() const;
  [[nodiscard]] bool has_hidden_states() const { return std::ranges::any_of(parts_, &State::hidden); }
  /// True for a state that the logs give only as an earlier reading of a noisy sensor, so that it is no news.
  [[nodiscard]] bool is_echo(int state) const;
  /// The name of the observer's estimate of a state; empty if the problem uses that name for something else.
  [[nodiscard]] const std::string& estimate_name(int state) const { return estimate_names_[state]; }

  /// True if its logs and runs need the filter. Plain regression serves where each step shows each g + w on its own.
  [[nodiscard]] bool needs_filter() const { return needs_filter_; }
  [[nodiscard]] bool fits_filter() const;
  /// True if `step` is all there is to it: each state is read, g is held, and no parameter is to be learnt.
  [[nodiscard]] bool steps_stand_alone() const;
  /// For each sensor; 0 where it is left to a fit.
  [[nodiscard]] std::vector<double> given_sensor_stds() const;

  /// The states, then the inputs.
  [[nodiscard]] const std::vector<std::string>& variables() const { return variables_; }
  /// The columns of a design of points, in the order of `variables`: the features of all GPs and, where there are
  /// parameters to learn, whatever else has bounds.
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

  /// The names of the sensors that are not hidden.
  [[nodiscard]] std::vector<std::string> readings() const;
  /// Those of the sensors, and then of the [[parameter]]s: what a constraint takes as it truly is.
  [[nodiscard]] std::vector<std::string> judged_names() const;

  /// The parameters of all experiments, each once.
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

  /// Throws InputError if the equations leave a function's domain in a step from `arguments`, which may lack the last.
  void require_domains(std::vector<double> arguments, const std::string& where, const std::string& when) const;

  /// "file:line: key", for a key such as "task[0].horizon".
  [[nodiscard]] std::string where(const std::string& key) const;

 private:
  void list_names();
  void build_vocabulary();
  void check_varied_constants();
  void find_what_is_measured();
  void choose_filter();

  Problem problem_;
  std::vector<State> parts_;
  std::vector<State> sensors_;
  std::vector<std::string> estimate_names_;
  bool needs_filter_ = false;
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

/// For margins, where a problem has no [design].
inline constexpr double kUsualDelta = 0.05;

inline constexpr const char* kTruthRule = "a truth may use only states, inputs, parameters, definitions and t";

/// Empty for a constraint without one.
inline Window window_of(const Task& task, int place) {
  return task.windows.contains(place) ? task.windows.at(place) : Window{};
}

/// In the order of a run's numbers.
std::vector<std::string> parameters_of(const Experiment& experiment);

}  // namespace dsml::engine
