// Reads the checkpoints of versions 0.1 and 0.2. What their fingerprint took, and in which order, must never change.
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "host/numeric/hash.hpp"
#include "host/search/checkpoint.hpp"

namespace dsml::engine {
namespace {

struct ReleasedHash : numeric::Hash {
  void put(const std::string& text) { add(text); }
  void put(std::optional<double> number) { add(number.value_or(-1)); }
  void put(int number) { add_bits(number); }
  void put(Bounds bounds) { add_all(std::array{bounds.low, bounds.high}); }
  void put(const std::ranges::range auto& values) { add_all(values); }
  void put(const auto& first, const auto& second, const auto&... rest) {
    put(first);
    put(second, rest...);
  }

  void put(const Initial& initial) {
    put(std::array{static_cast<double>(initial.law), initial.first, initial.second});
    if (!initial.first_expression.empty()) put(initial.first_expression);
    if (!initial.second_expression.empty()) put(initial.second_expression);
  }

  void put(const State& state) {
    put(state.name, state.known, state.noise_std);
    if (!state.rate.empty() || state.sensor_std != 0.0 || state.period) put(state.rate, state.sensor_std, state.period);
    if (!state.gp) return;
    put(state.gp->features);
    for (const KernelTerm& term : state.gp->terms) {
      put(term.kernel, term.features, term.lengthscales, term.periods, term.signal_std, term.alpha);
      if (!term.centres.empty()) put(term.centres);
      if (!term.times.empty()) put(term.times);
    }
  }

  void put(const Task& task) {
    put(task.name, task.horizon);
    for (const auto& entry : task.initial) put(entry.second);
    for (const auto& entry : task.control) put(entry.second);
    for (const auto& [name, memory] : task.memory) put(name, memory.next, memory.initial);
    put(task.require);
    for (const auto& [name, law] : task.vary) put(name, law);
    for (const auto& [place, window] : task.windows) put(place, window.from.value_or(-1), window.to.value_or(-1));
    if (!task.mpc) return;
    put(task.mpc->steps, task.mpc->iterations, task.mpc->cost, task.mpc->terminal, task.mpc->keep,
        std::optional(task.mpc->penalty));
    for (const auto& [name, bounds] : task.mpc->limits) put(name, bounds);
  }
};

/// That fingerprint left out the names of tables, of functions and of the inputs beside an MPC, and all of a log but
/// the GPs' rows.
bool may_hide_a_change(const Plant& plant) {
  const auto hides_inputs = [](const Task& task) { return task.mpc && !task.control.empty(); };
  return !plant.vocabulary().functions().objects.empty() || plant.has_sensors() ||
         std::ranges::any_of(plant.problem().tasks, hides_inputs) ||
         std::ranges::any_of(plant.problem().experiments, hides_inputs, &Experiment::task);
}

}  // namespace

std::string Checkpoint::released_fingerprint() const {
  const Problem& problem = plant.problem();
  const DesignGoal& goal = plant.goal();
  ReleasedHash hash;
  hash.put(problem.inputs);
  for (const auto& [head, body] : problem.define) hash.put(std::array{head, body});
  for (const State& part : plant.parts()) hash.put(part);
  if (problem.step) hash.put(std::array{*problem.step, static_cast<double>(problem.substeps)});
  for (const Task& task : problem.tasks) hash.put(task);
  hash.put(plant.vocabulary().functions().objects);
  for (const Observations& data : dataset.gps) {
    hash.put(data.targets);
    for (int feature = 0; feature < data.points.columns(); ++feature) hash.put(data.points.column(feature));
  }
  hash.put(std::array{goal.delta, goal.confidence, static_cast<double>(goal.max_points)}, goal.require);
  for (const std::string& name : plant.coordinates()) hash.put(plant.bounds(name));
  if (!space.traits().is_risky) hash.put(Design{space.candidates()}.points());
  for (const Experiment& experiment : problem.experiments) {
    hash.put(experiment.task, experiment.cost);
    for (const auto& [name, bounds] : experiment.parameters) hash.put(name, bounds);
  }
  if (goal.risk || !goal.cost.empty() || !goal.repeats) hash.put(goal.risk, goal.cost, goal.repeats ? 1 : 0);
  hash.add_bits(options.seed);
  hash.put(std::array{options.effort, static_cast<double>(options.sampler), static_cast<double>(options.stop)});
  return fmt::format("{:016x}", hash.value());
}

bool Checkpoint::upgrade(nlohmann::json& stored) const {
  nlohmann::json sizes = stored.at("promising");
  if (stored.at("phase") == "retry") sizes.push_back(stored.at("retried").back());
  stored["contenders"] = stored.value("dearer", nlohmann::json::array());
  for (const int size : sizes) {
    for (const nlohmann::json& entry : stored.at("best")) {
      if (Menu(plant).unpack(entry.at("design").get<std::vector<double>>()).size() == size)
        stored["contenders"].push_back(entry);
    }
  }
  if (space.pricing().is_uniform())
    stored.update({{"failed_budget", stored.at("fewest_to_try").get<int>() - 1}, {"refuted_cost", 0}});
  for (const char* obstacle : {"unreachable", "confined"}) {
    if (stored.value(obstacle, false)) stored["obstacle"] = obstacle;
  }
  if (may_hide_a_change(plant)) return false;
  if (stored.contains("kernels")) return stored.at("kernels") == kernels;
  // The first version had no plausible kernels, and no bound on a low-rank certificate's error.
  return kernels != "plausible" && (stored.at("certified").is_null() || stored.at("certified").at("lowrank") == false);
}

}  // namespace dsml::engine
