// One task's or run's controller, with all that it has learnt from the logs, as tables that need nothing else.
#pragma once

#include "host/inference/posterior.hpp"
#include "kernels/standalone/controller_plan.hpp"

namespace dsml::engine {

/// Whose controller it is.
struct Role {
  int task = 0;
  std::optional<Item> run{};  ///< in place of the task
};

/// Whether a controller also works out its constraints.
enum class Judging : std::uint8_t { kOff, kOn };

struct CompiledController {
  CompiledController(const Plant& plant, const Posterior& posterior, const Role& role, Judging judging = Judging::kOff);

  [[nodiscard]] kernels::ControllerTables tables() const;
  [[nodiscard]] const kernels::TaskPlan& task() const { return plan.tasks[0]; }
  /// Replaces one GP's weights and its T, which is dense.
  void set_expansion(int gp, const Matrix& weights, Matrix explained);
  /// The same two. T has no rows if nothing asks for the variance.
  [[nodiscard]] std::pair<Matrix, Matrix> expansion(int gp) const;

  std::string title;  ///< such as "task 'lift'"
  std::vector<std::string> readings;
  std::vector<std::string> inputs;
  std::vector<std::string> judged;                 ///< as Plant::judged_names, or none
  std::map<std::string, kernels::Initial> starts;  ///< of the states, and of the constants that vary

  Plan plan;  ///< its processes have the kernels and the points
  kernels::ControllerPlan shape{};
  std::vector<kernels::Expansion> expansions;
  std::vector<kernels::Term> terms;

 private:
  void add_starts(const Plant& plant, const Posterior& posterior, const Role& role);
  void add_expansion(const Posterior& posterior, int gp, int first_coordinate);
  void lay_out_memory();
};

}  // namespace dsml::engine
