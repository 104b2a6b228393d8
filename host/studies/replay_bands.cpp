#include "host/studies/replay_bands.hpp"

#include <fmt/format.h>

#include "host/options/table.hpp"
#include "host/worlds/sample_source.hpp"

namespace dsml::engine {
namespace {

constexpr int kReplaySamples = 256;
constexpr double kBandTail = 0.025;

/// With a task for each stretch, whose control laws are tables of the logged inputs.
Problem as_tasks(const Plant& plant, const Posterior& model, const Transitions& steps,
                 const std::vector<Stretch>& stretches) {
  Problem problem = plant.problem();
  problem.tasks.clear();
  problem.experiments.clear();
  problem.design.reset();
  for (const Stretch stretch : stretches) {
    Task task{.name = std::to_string(problem.tasks.size()), .horizon = stretch.count, .require = {"0 <= 1"}};
    const std::vector<double> start = start_of(plant, steps, stretch);
    for (int state = 0; state < plant.state_count(); ++state) {
      task.initial[plant.variables()[state]] = Initial::normal(start[state], model.dataset.sensor_stds[state]);
    }
    for (int input = plant.state_count(); input < plant.time_argument(); ++input) {
      LookupTable& table = problem.tables.emplace_back(LookupTable{fmt::format("replayed_{}_{}", task.name, input)});
      for (int step = 0; step < stretch.count; ++step) {
        const double value = steps.arguments(stretch.first + step)[input];
        table.xs.push_back(step);
        table.ys.push_back(std::isnan(value) ? 0 : value);
      }
      task.control[plant.variables()[input]] = table.name + "(t)";
    }
    problem.tasks.push_back(std::move(task));
  }
  // A definition may use a memory or a parameter, and is checked even where nothing uses it.
  for (const Task& task : plant.problem().tasks) {
    for (const auto& entry : task.memory) problem.tasks[0].memory[entry.first] = {{}, "0"};
  }
  for (const Experiment& experiment : plant.problem().experiments) {
    for (const auto& entry : experiment.task.memory) problem.tasks[0].memory[entry.first] = {{}, "0"};
    for (const auto& entry : experiment.parameters) problem.tasks[0].memory[entry.first] = {{}, "0"};
  }
  return problem;
}

/// A sample that has diverged counts against both ends.
Bounds sampled_range(std::span<const double> column) {
  std::vector<double> values(column.begin(), column.end());
  const auto lost = static_cast<double>(std::erase_if(values, [](double value) { return !kernels::is_tame(value); }));
  if (lost > kBandTail * static_cast<double>(column.size())) return {-INFINITY, INFINITY};
  return {numeric::quantile(values, kBandTail), numeric::quantile(values, 1 - kBandTail)};
}

}  // namespace

std::vector<double> start_of(const Plant& plant, const Transitions& steps, Stretch stretch) {
  std::vector<double> start = plant.setting({});
  start.resize(plant.state_count());
  for (int state = 0; state < plant.state_count(); ++state) {
    if (const double value = steps.arguments(stretch.first)[state]; !std::isnan(value)) start[state] = value;
  }
  return start;
}

std::vector<std::vector<Bounds>> replay_bands(const Plant& plant, const Posterior& model, const Transitions& steps,
                                              const std::vector<Stretch>& stretches, const Options& options) {
  if (stretches.empty()) return {};
  const Plant replayed(as_tasks(plant, model, steps, stretches));
  const Plan plan = model.plan(replayed);
  Simulator cpu(plan, options.seed, make_threads(options));

  SampleSource source({cpu, cpu, options.sampler, model.plants}, 1);
  source.focus({});
  std::vector<numeric::Matrix> values(plant.state_count(), numeric::Matrix(kReplaySamples, plan.draw_count()));
  source.trace({}, {0, kReplaySamples}, [&](std::int64_t sample, const Trace& trace) {
    numeric::Random sensors(options.seed, sample);
    for (int task = 0, column = 0; task < plan.sizes.task_count; ++task) {
      for (int step = 1; step <= plan.tasks[task].horizon; ++step, ++column) {
        for (int state = 0; state < plant.state_count(); ++state) {
          values[state](static_cast<int>(sample), column) =
              trace.tasks[task].variable(step, state) + (model.dataset.sensor_stds[state] * sensors.normal());
        }
      }
    }
  });
  std::vector<std::vector<Bounds>> bands(plan.draw_count());
  for (int column = 0; column < plan.draw_count(); ++column) {
    for (const numeric::Matrix& own : values) bands[column].push_back(sampled_range(own.column(column)));
  }
  return bands;
}

}  // namespace dsml::engine
