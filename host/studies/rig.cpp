#include "host/studies/rig.hpp"

#include "host/studies/session.hpp"

namespace dsml::engine {
namespace {

constexpr std::uint64_t kNoiseSequence = 1U << 30U;

}  // namespace

Rig::Rig(const Plant& plant, std::uint64_t seed)
    : plant_(plant), seed_(seed), plan_(check_tasks(plant, Dynamics::kTruth)), random_(seed, kNoiseSequence) {}

Rig::Record Rig::visit(const Locations& points) {
  Record record{points};
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) record.values.push_back(plan_.true_values(gp, points));
  return record;
}

Rig::Record Rig::make_runs(const Locations& design) {
  Record record{.values = std::vector<std::vector<double>>(plan_.gps.size())};
  const backend::Case once{.design = design,
                           .first = kernels::sample_number(kernels::Stream::kHost, kNoiseSequence + 1 + rows_),
                           .count = 1,
                           .only_runs = true};
  backend::CpuBackend(plan_, seed_, {}).trace({{once}}, [&](std::int64_t /*sample*/, const backend::Trace& sample) {
    const backend::Trace trace = sample.of_runs();
    for (int run = 0; run < plan_.size_of(design); ++run) {
      unsafe_runs_ += trace.succeeded(run) ? 0 : 1;
      for (int step = 0; step < trace.last_step(run); ++step) {
        std::ranges::copy(trace.location(run, step), std::back_inserter(record.points));
        for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) record.values[gp].push_back(trace.measured(run, step, gp));
      }
    }
  });
  return record;
}

void Rig::measure(const Locations& design, const Posterior& model, Dataset& dataset) {
  // Where noise_std or sensor_std is not given, the first estimate of it stands for the true noise.
  if (noise_stds_.empty()) {
    for (const int part : plant_.gp_parts()) noise_stds_.push_back(model.controller.states[part].noise_std);
    sensor_stds_ = model.dataset.sensor_stds;
    plan_ = model.plan(plant_, Dynamics::kTruth);
    dataset.sources.emplace_back("measurement");
  }
  plan_.processes = model.controller.processes;
  Record record = plan_.has_runs() ? make_runs(design) : visit(design);
  const MeasurementNoise sensors(plant_, plan_.processes, sensor_stds_);
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    const std::vector<double> added = sensors.variances(gp, record.points);
    // A run's values have had their w.
    const double missing = plan_.has_runs() ? 0 : noise_stds_[gp];
    std::vector<double>& values = record.values[gp];
    for (std::size_t row = 0; row < values.size(); ++row)
      values[row] += std::hypot(missing, std::sqrt(added[row])) * random_.normal();
    dataset.gps[gp].append(plan_.features(gp, record.points), values, added);
  }
  for (int row = 0; row < plan_.point_count(record.points); ++row) {
    ++rows_;
    ++dataset.rows;
    for (auto& origins : dataset.origins)
      origins.push_back({static_cast<int>(dataset.sources.size()) - 1, rows_, false});
  }
}

}  // namespace dsml::engine
