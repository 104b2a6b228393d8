// The model and the costs of a task's predictive controller, as graphs.
#pragma once

#include "host/plant/plant.hpp"
#include "kernels/program/plan_view.hpp"

namespace dsml::engine {

/// A task or an experiment.
struct Rollout {
  const Task& task;
  std::string key;                                       ///< such as "task[0]"
  std::optional<std::vector<std::string>> parameters{};  ///< of an experiment
};

/// Its variables and outputs are those of a kernels::StagePlan.
struct StageGraph {
  expr::Graph graph{0};
  std::vector<expr::Value> next{};
  std::vector<expr::Value> residuals{};
};

struct MpcGraph {
  MpcGraph(const Plant& plant, const Rollout& rollout, const Mpc& given);

  const Mpc& settings;
  std::vector<std::string> states;  ///< the plant's, then the memory
  std::vector<std::string> inputs;  ///< that it sets
  std::vector<std::string> parameters;
  StageGraph stage;
  StageGraph terminal;
  std::set<std::string> mentions;
};

/// What a typical solve goes through, in the interpreter's instructions and in queries.
struct MpcWork {
  double instructions;
  double queries;
};
MpcWork mpc_work(const kernels::MpcPlan& mpc);

}  // namespace dsml::engine
