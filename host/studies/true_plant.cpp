#include "host/studies/true_plant.hpp"

#include "host/design/menu.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {
namespace {

constexpr std::uint64_t kNoiseSequence = 1U << 30U;

}  // namespace

TruePlant::TruePlant(const Plant& plant, std::uint64_t seed)
    : plant_(plant),
      seed_(seed),
      measures_(!Menu(plant).risk()),
      plan_(outline_plan(plant, Dynamics::kTruth, measures_)),
      random_(seed, kNoiseSequence) {}

void TruePlant::make_runs(const Design& design, Locations& points, std::vector<std::vector<double>>& values) {
  const Trace trace = Simulator(plan_, seed_, {})
                          .sample({.design = design,
                                   .first = kernels::sample_number(kernels::Stream::kHost, kNoiseSequence + 1 + rows_),
                                   .question = Question::kSafety});
  for (const Rollout& run : trace.runs) {
    unsafe_runs_ += run.succeeded() ? 0 : 1;
    for (int step = 0; step < run.last_step(); ++step) {
      std::ranges::copy(run.location(step), std::back_inserter(points));
      for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) values[gp].push_back(run.measured(step, gp));
    }
  }
}

Episode log_of(const Plant& plant, const Rollout& run, int source, int first_line) {
  Episode episode{{}, !run.task().is_point, source};
  for (int step = 0; step <= run.last_step(); ++step) {
    std::vector<double> signals(plant.sensor_count());
    for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) signals[sensor] = run.measured(step, sensor);
    for (int input = plant.state_count(); input < plant.time_argument(); ++input)
      signals.push_back(run.variable(step, input));
    episode.instants.push_back({std::move(signals), 1.0 * step, first_line + step});
  }
  return episode;
}

void TruePlant::take_logs(const Design& design, const Posterior& model, Dataset& dataset) {
  Plan plan = model.plan(plant_, Dynamics::kTruth);
  std::copy_n(plan_.reals.begin() + plan_.sizes.noise_stds, plan.sizes.noise_count,
              plan.reals.begin() + plan.sizes.noise_stds);
  const Trace trace = Simulator(plan, seed_, {})
                          .sample({.design = design,
                                   .first = kernels::sample_number(kernels::Stream::kHost, kNoiseSequence + 1 + rows_),
                                   .question = Question::kSafety});
  std::vector<Episode> episodes;
  for (const auto* rollouts : {&trace.runs, &trace.points}) {
    for (const Rollout& run : *rollouts) {
      unsafe_runs_ += run.succeeded() || run.task().is_point ? 0 : 1;
      Episode episode = log_of(plant_, run, static_cast<int>(dataset.sources.size()) - 1, rows_ + 1);
      rows_ += episode.steps() + 1;
      if (episode.steps() > 0) episodes.push_back(std::move(episode));
    }
  }
  dataset.add(plant_, std::move(episodes));
}

void TruePlant::measure(const Design& design, const Posterior& model, Dataset& dataset) {
  // Where noise_std or sensor_std is not given, the first estimate of it stands for the true noise.
  if (sensor_stds_.empty()) {
    for (const int part : plant_.gp_parts()) noise_stds_.push_back(model.controller.states[part].noise_std);
    sensor_stds_ = model.dataset.sensor_stds;
    plan_ = model.plan(plant_, Dynamics::kTruth, measures_);
    dataset.sources.emplace_back("measurement");
  }
  if (dataset.is_filtered) {
    take_logs(design, model, dataset);
    return;
  }
  plan_.processes = model.controller.processes;
  Locations points = design.points();
  std::vector<std::vector<double>> values(plan_.gps.size());
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) values[gp] = plan_.true_values(gp, points);
  make_runs({design.runs()}, points, values);
  const MeasurementNoise sensors(plant_, plan_.processes, sensor_stds_);
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    const std::vector<double> added = sensors.variances(gp, points);
    for (int row = 0; row < std::ssize(added); ++row) {
      // A run's values have had their w.
      values[gp][row] +=
          std::hypot(row < design.sizes().points ? noise_stds_[gp] : 0, std::sqrt(added[row])) * random_.normal();
    }
    dataset.gps[gp].append(plan_.features(gp, points), values[gp], added);
  }
  for (int row = 0; row < plan_.point_count(points); ++row) {
    ++rows_;
    ++dataset.rows;
    for (auto& origins : dataset.origins)
      origins.push_back({static_cast<int>(dataset.sources.size()) - 1, rows_, false});
  }
}

}  // namespace dsml::engine
