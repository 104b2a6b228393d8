#include "host/studies/plant_checks.hpp"

#include <fmt/format.h>

#include "host/expr/names.hpp"
#include "host/numeric/statistics.hpp"
#include "host/plant/validate.hpp"
#include "host/sampling/basis.hpp"

namespace dsml::engine {
namespace {

/// Of a state's range, in place of its noise where it has none, and at least.
constexpr double kNoiselessShare = 1e-3;
constexpr double kLeastRangeShare = 1e-6;
constexpr int kNoiseProbes = 16;
constexpr int kMostRefinement = 256;

struct BlowUp {
  int task;
  int step;
  int state;
};

struct NominalRollouts {
  std::vector<std::vector<std::vector<double>>> variables;  ///< by task and step
  std::optional<BlowUp> blow_up;
};

/// Empty if the rollout stopped for a control law or a memory of its own accord.
std::optional<BlowUp> find_blow_up(const Plant& plant, const backend::Trace& trace, int task) {
  const int step = trace.last_step(task);
  for (int input = plant.state_count(); input < std::ssize(plant.variables()); ++input) {
    if (std::isnan(trace.variable(task, step, input))) return std::nullopt;
  }
  const auto size = [&](int state) {
    const double value = trace.next_state(task, step, state);
    return std::isnan(value) ? INFINITY : std::fabs(value);
  };
  const int state = std::ranges::max(numeric::indices(plant.state_count()), {}, size);
  if (size(state) < std::sqrt(kernels::kDivergence)) return std::nullopt;
  return BlowUp{task, step, state};
}

NominalRollouts roll_out_nominally(const Plant& given, const Posterior& model, int substeps) {
  Problem problem = given.problem();
  problem.substeps = substeps;
  const Plant plant(std::move(problem));
  const Plan plan = model.plan(plant);
  backend::CpuBackend pilot(plan, 0, {});
  NominalRollouts rollouts;
  trace_nominal(pilot, [&](std::int64_t /*sample*/, const backend::Trace& trace) {
    for (int task = 0; task < plan.sizes.task_count; ++task) {
      auto& steps = rollouts.variables.emplace_back(trace.last_step(task) + 1);
      for (int step = 0; step <= trace.last_step(task); ++step) {
        for (int index = 0; index < std::ssize(plant.variables()); ++index)
          steps[step].push_back(trace.variable(task, step, index));
      }
      if (!rollouts.blow_up && trace.last_step(task) < plan.tasks[task].horizon)
        rollouts.blow_up = find_blow_up(plant, trace, task);
    }
  });
  return rollouts;
}

[[noreturn]] void reject_blow_up(const Plant& plant, const Posterior& model, BlowUp found) {
  const int given = plant.problem().substeps;
  std::string remedy = "check the equation's signs, units and divisions, the initial state and the control law";
  for (int finer = 2 * given; finer <= std::min(kMaxSubsteps, kMostRefinement * given); finer *= 2) {
    if (roll_out_nominally(plant, model, finer).blow_up) continue;
    remedy = fmt::format("set substeps = {} or more: the equations are too stiff for {}", finer, given);
    break;
  }
  const expr::Source source = plant.equation_source(found.state);
  throw InputError(source.where,
                   fmt::format("{} blows up in step {} of task {}, even with no noise and g at its mean, under {}",
                               expr::quote(plant.part(found.state).name), found.step,
                               expr::quote(plant.problem().tasks[found.task].name), expr::quote(source.text)),
                   remedy);
}

/// How much noise moves each state in a step, directly or through another state, along one rollout.
std::vector<double> noise_levels(const Plant& plant, const Posterior& model,
                                 const std::vector<std::vector<double>>& steps) {
  const Readout readout(plant, model.dataset.sensor_stds);
  const std::vector<int> probes = numeric::Random(0, 0).choose(kNoiseProbes, static_cast<int>(steps.size()));
  std::vector<double> levels(plant.state_count());
  for (const int step : probes) {
    std::vector<double> arguments = steps[step];
    arguments.push_back(step);
    arguments.resize(plant.arguments().size());
    const numeric::Matrix slopes = readout.rehearse(arguments).slopes;
    std::vector<double> direct;
    for (int state = 0; state < plant.state_count(); ++state) {
      double& size = direct.emplace_back(model.controller.states[state].noise_std);
      for (int part = plant.state_count(); part < plant.part_count(); ++part) {
        size = std::hypot(size, slopes(state, plant.argument_of(part)) * model.controller.states[part].noise_std);
      }
    }
    for (int state = 0; state < plant.state_count(); ++state) {
      double size = direct[state];
      for (int other = 0; other < plant.state_count(); ++other) {
        if (other != state) size = std::max(size, std::fabs(slopes(state, other)) * direct[other]);
      }
      levels[state] += size / static_cast<double>(probes.size());
    }
  }
  return levels;
}

}  // namespace

void check_integration(const Plant& plant, const Posterior& model, std::vector<std::string>& warnings) {
  if (!plant.has_rates()) return;
  const int substeps = plant.problem().substeps;
  const NominalRollouts given = roll_out_nominally(plant, model, substeps);
  if (given.blow_up) reject_blow_up(plant, model, *given.blow_up);
  // At the limit, the coarser integration's error bounds the given one's.
  const NominalRollouts other =
      roll_out_nominally(plant, model, 2 * substeps <= kMaxSubsteps ? 2 * substeps : substeps / 2);
  double worst = 1;
  std::string warning;
  for (std::size_t task = 0; task < given.variables.size(); ++task) {
    const auto& ours = given.variables[task];
    const auto& theirs = other.variables[task];
    const std::vector<double> levels = noise_levels(plant, model, theirs);
    for (int state = 0; state < plant.state_count(); ++state) {
      const auto [low, high] = std::ranges::minmax(theirs, {}, [&](const auto& step) { return step[state]; });
      const double range = high[state] - low[state];
      const double noise =
          levels[state] > 0 ? std::max(levels[state], kLeastRangeShare * range) : kNoiselessShare * range;
      double change = 0;
      for (std::size_t step = 0; step < std::min(ours.size(), theirs.size()); ++step) {
        change = std::max(change, std::fabs(ours[step][state] - theirs[step][state]));
      }
      if (noise == 0 || change <= worst * noise) continue;
      worst = change / noise;
      warning = fmt::format(
          "{}: halving the substep moves the nominal rollout of task {} by {:.3g}, against noise of {:.3g}, so the "
          "integration is too coarse. Try: substeps = {} or more.",
          plant.part(state).name, expr::quote(plant.problem().tasks[task].name), change, levels[state], 2 * substeps);
    }
  }
  if (!warning.empty()) warnings.push_back(warning);
}

void check_measurements(const Plant& plant, const Posterior& model, const Locations& design,
                        std::vector<std::string>& warnings) {
  if (plant.problem().unknowns.empty()) return;
  const MeasurementNoise noise(plant, model.controller.processes, model.dataset.sensor_stds);
  const std::size_t width = plant.coordinates().size();
  for (int gp = 0; gp < std::ssize(plant.gp_parts()); ++gp) {
    double worst = 1;
    for (std::size_t first = 0; first < design.size(); first += width) {
      const ReadingError error = noise.at(gp, std::span(design).subspan(first, width));
      const double counted = model.controller.processes[gp]->noise_variance + error.sensor_variance();
      worst = std::max(worst, std::sqrt(1 + (error.others / counted)));
    }
    if (worst < std::numbers::sqrt2) continue;
    warnings.push_back(fmt::format(
        "{}: a measurement counts as seeing g + w, but one that is solved for from a transition has the plant's other "
        "noise too, and is {:.2g} times as noisy. Try: measuring it directly, or moving that noise into its noise_std.",
        plant.part(plant.gp_parts()[gp]).name, worst));
  }
}

}  // namespace dsml::engine
