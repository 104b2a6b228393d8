#include "host/search/fingerprint.hpp"

#include <fmt/format.h>

#include <array>

#include "host/numeric/hash.hpp"

namespace dsml::engine {
namespace {

using numeric::Hash;

void add_optional(Hash& hash, std::optional<double> value) { hash.add(value.value_or(-1)); }

void add_initial(Hash& hash, const Initial& initial) {
  hash.add_all(std::array{static_cast<double>(initial.law), initial.first, initial.second});
  for (const std::string& text : {initial.first_expression, initial.second_expression}) {
    if (!text.empty()) hash.add(text);
  }
}

void add_state(Hash& hash, const State& state) {
  hash.add(state.name);
  hash.add(state.known);
  add_optional(hash, state.noise_std);
  // Later keys count only where they are used, so that earlier checkpoints keep their fingerprints.
  if (!state.rate.empty() || state.sensor_std != 0.0 || state.period) {
    hash.add(state.rate);
    add_optional(hash, state.sensor_std);
    add_optional(hash, state.period);
  }
  if (!state.gp) return;
  hash.add_all(state.gp->features);
  for (const KernelTerm& term : state.gp->terms) {
    hash.add(term.kernel);
    hash.add_all(term.features);
    hash.add_all(term.lengthscales);
    hash.add_all(term.periods);
    add_optional(hash, term.signal_std);
    add_optional(hash, term.alpha);
    if (!term.centres.empty()) hash.add_all(term.centres);
    if (!term.times.empty()) hash.add(term.times);
  }
}

void add_task(Hash& hash, const Task& task) {
  hash.add(task.name);
  hash.add_bits(task.horizon);
  for (const auto& entry : task.initial) add_initial(hash, entry.second);
  for (const auto& entry : task.control) hash.add(entry.second);
  for (const auto& [name, memory] : task.memory) {
    hash.add(name);
    hash.add(memory.next);
    add_initial(hash, memory.initial);
  }
  hash.add_all(task.require);
  for (const auto& [name, law] : task.vary) {
    hash.add(name);
    add_initial(hash, law);
  }
  for (const auto& [place, window] : task.windows) {
    for (const int value : {place, window.from.value_or(-1), window.to.value_or(-1)}) hash.add_bits(value);
  }
  if (!task.mpc) return;
  for (const int value : {task.mpc->steps, task.mpc->iterations}) hash.add_bits(value);
  for (const auto* texts : {&task.mpc->cost, &task.mpc->terminal, &task.mpc->keep}) hash.add_all(*texts);
  hash.add(task.mpc->penalty);
  for (const auto& [name, bounds] : task.mpc->limits) {
    hash.add(name);
    hash.add_all(std::array{bounds.low, bounds.high});
  }
}

void add_experiment(Hash& hash, const Experiment& experiment) {
  add_task(hash, experiment.task);
  hash.add(experiment.cost);
  for (const auto& [name, bounds] : experiment.parameters) {
    hash.add(name);
    hash.add_all(std::array{bounds.low, bounds.high});
  }
}

void add_plant(Hash& hash, const Plant& plant) {
  const Problem& problem = plant.problem();
  hash.add_all(problem.inputs);
  for (const auto& [head, body] : problem.define) hash.add_all(std::array{head, body});
  for (const State& part : plant.parts()) add_state(hash, part);
  if (problem.step) hash.add_all(std::array{*problem.step, static_cast<double>(problem.substeps)});
  for (const Task& task : problem.tasks) add_task(hash, task);
  hash.add_all(plant.vocabulary().functions().objects);
}

void add_data(Hash& hash, const Dataset& dataset) {
  for (const Observations& data : dataset.gps) {
    hash.add_all(data.targets);
    for (int feature = 0; feature < data.points.columns(); ++feature) hash.add_all(data.points.column(feature));
  }
}

void add_goal(Hash& hash, const Plant& plant, const DesignSpace* space) {
  const DesignGoal& goal = plant.goal();
  hash.add_all(std::array{goal.delta, goal.confidence, static_cast<double>(goal.max_points)});
  hash.add_all(goal.require);
  for (const std::string& name : plant.coordinates())
    hash.add_all(std::array{plant.bounds(name).low, plant.bounds(name).high});
  if (space != nullptr && !space->traits().is_risky) hash.add_all(Design{space->candidates()}.points());
  for (const Experiment& experiment : plant.problem().experiments) add_experiment(hash, experiment);
  if (goal.risk || !goal.cost.empty() || !goal.repeats) {
    add_optional(hash, goal.risk);
    hash.add(goal.cost);
    hash.add_bits(goal.repeats ? 1 : 0);
  }
}

std::string as_text(const Hash& hash) { return fmt::format("{:016x}", hash.value()); }

}  // namespace

std::string fingerprint(const Plant& plant, const Dataset& dataset, const DesignSpace& space, const Options& options) {
  Hash hash;
  add_plant(hash, plant);
  add_data(hash, dataset);
  add_goal(hash, plant, &space);
  hash.add_bits(options.seed);
  hash.add_all(std::array{options.effort, static_cast<double>(options.sampler), static_cast<double>(options.stop)});
  return as_text(hash);
}

std::string problem_fingerprint(const Plant& plant) {
  Hash hash;
  add_plant(hash, plant);
  for (const State& part : plant.parts()) hash.add(part.truth.value_or(""));
  for (const Experiment& experiment : plant.problem().experiments) add_experiment(hash, experiment);
  if (plant.problem().design) add_goal(hash, plant, nullptr);
  return as_text(hash);
}

std::string data_fingerprint(const Dataset& dataset) {
  Hash hash;
  add_data(hash, dataset);
  return as_text(hash);
}

}  // namespace dsml::engine
