#include "host/inference/filtering/log_filter.hpp"

#include "host/logs/readout.hpp"
#include "host/numeric/dense.hpp"

namespace dsml::engine {

std::shared_ptr<const Process> at_sites(Kernel kernel, const Matrix& points, double noise_std,
                                        std::optional<double> jitter) {
  constexpr double kJitterShare = 1e-3;
  constexpr double kLeastJitterInFloors = 100;
  const double floor = least_noise_variance(kernel, points);
  auto sites = std::make_shared<Process>(
      Process{.kernel = std::move(kernel), .noise_variance = std::max(noise_std * noise_std, floor)});
  sites->data = {points, std::vector<double>(points.rows())};
  sites->innovations = Matrix(points.rows(), 1);
  sites->least_variance = jitter.value_or(std::max(kJitterShare * sites->noise_variance, kLeastJitterInFloors * floor));
  for (; std::isfinite(sites->least_variance); sites->least_variance *= 10) {
    sites->factor = sites->kernel.among(points);
    for (int row = 0; row < points.rows(); ++row) sites->factor(row, row) += sites->least_variance;
    if (numeric::cholesky(sites->factor)) return sites;
  }
  throw InputError("model", "the covariance of the data overflows", "change the units of the problem");
}

LogFilter::LogFilter(const Plant& plant, const FilterSettings& settings, const Processes& sites) : plant_(plant) {
  const FilterSetup setup{settings, std::make_shared<JointBelief>(JointBelief{sites, {}})};
  plan_ = make_model_plan(plant, sites, &setup);
}

std::optional<LogFilter::Place> LogFilter::run(const std::vector<Episode>& episodes,
                                               std::span<const double> coordinates, const FilterSettings& noises,
                                               FilterUse use, const Visitor& visitor) const {
  const backend::CpuAlgebra math{numeric::simd_algebra(), {}, {plan_.functions.forward, plan_.functions.backward}};
  const kernels::PlanView view = plan_.view();
  const kernels::FilterPlan& shape = plan_.filters[0];
  numeric::Buffer memory(shape.size);
  const kernels::Knowledge knowledge(view, memory.data());
  knowledge.recall(math);
  std::ranges::copy(coordinates, knowledge.coordinates());
  knowledge.find_weights(math);
  double* variance = knowledge.variances();
  for (const auto* stds : {&noises.noise_stds, &noises.sensor_stds}) {
    for (const double deviation : *stds) *variance++ = deviation * deviation;
  }

  const Filter filter(math, knowledge, use, knowledge.at(shape.estimate));
  for (const Episode& episode : episodes) {
    for (int instant = 0; instant <= episode.steps(); ++instant) {
      const Place place{episode, instant};
      std::ranges::copy((*place).signals, filter.readings());
      if (instant == 0) filter.begin(episode.is_start);
      for (int sensor = 0; sensor < shape.sensors; ++sensor) {
        if (!filter.has_reading(sensor) && !visitor.wants_missing) continue;
        const Innovation found = filter.compare(sensor, (*place).time);
        if (!kernels::is_tame(found.predicted) || !kernels::is_tame(found.variance)) return place;
        const bool is_taken = !visitor.on_reading || visitor.on_reading(place, sensor, found);
        if (is_taken && filter.has_reading(sensor)) filter.absorb(sensor, found);
      }
      if (visitor.on_instant) visitor.on_instant(place, filter);
      if (instant < episode.steps() && !filter.predict((*place).time)) return place;
    }
  }
  return std::nullopt;
}

void LogFilter::reject(const std::vector<Episode>& episodes, std::span<const double> coordinates,
                       const FilterSettings& noises, const std::string& where) const {
  std::vector<double> arguments;
  const auto remember = [&](Place place, const Filter& filter) {
    arguments.assign(filter.states(), filter.states() + plant_.state_count());
    arguments.insert(arguments.end(), filter.inputs(), filter.inputs() + plan_.sizes.input_count);
    arguments.push_back((*place).time);
  };
  static_cast<void>(run(episodes, coordinates, noises, FilterUse::kLikelihood, {{}, remember}));
  if (!arguments.empty()) plant_.require_domains(arguments, where, "here");
  throw InputError(where, "the filter diverges here: a state, an output or their variance is not finite",
                   "check the equations' signs, units and divisions, the parameters' priors and data.initial; a "
                   "stiff rate needs more substeps");
}

std::vector<Matrix> LogFilter::find_paths(const std::vector<Episode>& episodes, std::span<const double> coordinates,
                                          const FilterSettings& noises, Visitor visitor) const {
  std::vector<std::vector<double>> features(plan_.gps.size());
  std::vector<double> variables(plant_.variables().size());
  visitor.on_instant = [&](Place place, const Filter& filter) {
    if (place.instant == place.episode.steps()) return;
    std::copy_n(filter.inputs(), plan_.sizes.input_count,
                std::copy_n(filter.states(), plant_.state_count(), variables.begin()));
    for (std::size_t gp = 0; gp < features.size(); ++gp) {
      std::ranges::copy(features_of(plant_, plant_.gp_parts()[gp], variables), std::back_inserter(features[gp]));
    }
  };
  static_cast<void>(run(episodes, coordinates, noises, FilterUse::kLikelihood, visitor));
  std::vector<Matrix> paths(features.size());
  for (std::size_t gp = 0; gp < features.size(); ++gp)
    paths[gp] = Matrix::from_rows(features[gp], plan_.gps[gp].features);
  return paths;
}

Matrix LogFilter::slopes_of(const Filter& filter, int state) const {
  Matrix slopes = Matrix::from_column({filter.sensitivities(state), static_cast<std::size_t>(size())});
  double* next = slopes.data() + plan_.filters[0].parameters;
  for (const auto& sites : plan_.processes) {
    Matrix own = Matrix::from_column({next, static_cast<std::size_t>(sites->data.rows())});
    numeric::solve_lower(sites->factor, own);
    next = std::ranges::copy(own.column(0), next).out;
  }
  return slopes;
}

}  // namespace dsml::engine
