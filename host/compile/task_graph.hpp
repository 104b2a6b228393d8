// One step of a task, controller and plant together, as vertices of a graph.
#pragma once

#include "host/compile/plan.hpp"

namespace dsml::engine {

/// Its variables are the carried values, the noises, then the GPs' draws, as in kernels::TaskPlan.
struct TaskGraph {
  /// `noise_series` is as in kernels::PlanView.
  TaskGraph(const Plant& plant, const Rollout& rollout, Dynamics dynamics, const std::vector<int>& noise_series);

  const Task& task;
  std::vector<Initial> initials;  ///< of the carried values
  int draw_count;
  expr::Graph graph;
  std::vector<expr::Value> inputs;
  std::vector<expr::Value> next;
  std::vector<expr::Value> constraints;
  std::vector<int> windows;                        ///< the first and last step of each constraint
  std::vector<std::vector<expr::Value>> features;  ///< of each GP
  std::vector<expr::Value> measured;               ///< each GP's g + w; only in an experiment
  std::set<std::string> mentions;                  ///< of the control laws, the memories and the constraints
  std::optional<MpcGraph> mpc;
};

/// The series of normals of a state's sensor.
int sensor_series(const Plant& plant, int state);

}  // namespace dsml::engine
