// One step, controller and plant together, as vertices of a graph: in a task, and in what its MPC predicts.
#pragma once

#include "host/compile/plan.hpp"

namespace dsml::engine {

/// Each g at the controller's mean. Both must outlive it.
decltype(Disturbances::g) mean_of_g(const Plant& plant, expr::Graph& graph);

/// A task or an experiment.
struct Script {
  const Task& task;
  std::string key;                                       ///< such as "task[0]"
  std::optional<std::vector<std::string>> parameters{};  ///< of an experiment
  bool is_filtered = false;
  bool is_point = false;  ///< as in kernels::TaskPlan
  /// Outside a sample, it has its constraints too. Its last carried values are then a flag and a true value for each of
  /// Plant::judged_names.
  bool is_judged = false;
};

/// Its variables and outputs are those of a kernels::StagePlan.
struct StageGraph {
  expr::Graph graph{0};
  std::vector<expr::Value> next{};
  std::vector<expr::Value> residuals{};
  int limits = 0;  ///< as in kernels::MpcPlan
};

struct MpcGraph {
  const Mpc& settings;
  std::vector<std::string> states{};  ///< the plant's, then the memory
  std::vector<std::string> inputs{};  ///< that it sets
  std::vector<std::string> parameters{};
  StageGraph stage{};
  StageGraph terminal{};
};

/// Its variables are the carried values, the noises, then the GPs' draws, as in kernels::TaskPlan.
struct TaskGraph {
  /// `noise_series` is as in kernels::PlanView.
  TaskGraph(const Plant& plant, const Script& script, Dynamics dynamics, const std::vector<int>& noise_series);

  const Task& task;
  std::vector<Initial> initials;  ///< of the carried values
  int draw_count;
  expr::Graph graph;
  std::vector<expr::Value> inputs;
  std::vector<expr::Value> next;
  std::vector<expr::Value> constraints;
  std::vector<int> windows;                        ///< the first and last step of each constraint
  std::vector<std::vector<expr::Value>> features;  ///< of each GP
  std::vector<expr::Value> measured;               ///< as in kernels::TaskPlan
  std::vector<expr::Value> sensed;                 ///< likewise
  int first_score = 0;                             ///< among the carried values
  std::set<std::string> mentions;                  ///< of the control laws, the memories and the constraints
  std::optional<MpcGraph> mpc;
};

}  // namespace dsml::engine
