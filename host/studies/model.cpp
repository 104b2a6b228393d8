// The functions that need no samples: check, fit and predict.
#include "host/inference/fitting/sensors.hpp"
#include "host/inference/plausible/band.hpp"
#include "host/search/region.hpp"
#include "host/studies/plant_checks.hpp"
#include "host/studies/session.hpp"

namespace dsml {
namespace {

constexpr int kBandKernels = 320;

}  // namespace

const char* version() { return DSML_VERSION; }

void together(Communicator* communicator, const std::function<void()>& work) {
  backend::ProcessGroup(communicator).together(work);
}

Inspection check(const Problem& problem, const Options& options) {
  engine::make_threads(options);
  const engine::Plant plant(problem);
  Inspection result{engine::host_run(options),
                    {plant.variables().begin(), plant.variables().begin() + plant.state_count()},
                    problem.inputs,
                    plant.coordinates()};
  for (const Task& task : problem.tasks) result.tasks.push_back(task.name);
  std::vector<double> scales(plant.coordinates().size(), 1.0);
  if (!problem.tasks.empty()) scales = engine::check_tasks(plant).coordinate_scales;
  const engine::Dataset dataset = engine::load_dataset(plant);
  result.rows = dataset.rows;
  result.to_fit = engine::states_to_fit(plant, dataset);
  result.run.notes = dataset.notes;
  result.run.warnings = dataset.warnings;
  if (plant.has_rates() && result.to_fit.empty() && !problem.tasks.empty()) {
    engine::check_integration(plant, *engine::prepare_model(plant, dataset, options, engine::Checking::kOff),
                              result.run.warnings);
  }
  for (const State& state : problem.states) {
    if (!state.sensor_std && index_of(result.to_fit, state.name) < 0) result.to_fit.push_back(state.name);
  }
  for (const Unknown& unknown : problem.unknowns) result.unknowns.push_back(unknown.name);
  result.experiments = engine::experiment_names(problem);
  [[maybe_unused]] const engine::Pricing only_checked(plant);
  if (problem.design && !plant.has_experiments()) {
    const engine::Region region(plant, scales);
    result.run.notes.insert(result.run.notes.end(), region.notes().begin(), region.notes().end());
  }
  if (problem.tasks.empty() || !problem.design) {
    result.run.notes.emplace_back("`dsml select` also needs a [[task]] and a [design] table");
  }
  return result;
}

Fit fit(const Problem& problem, const Options& options) {
  const engine::Plant plant(problem);
  if (options.progress) options.progress({"reading the data"});
  engine::Dataset dataset = engine::load_dataset(plant);
  engine::announce_fit(dataset, options);
  dataset = engine::allow_for_sensors(plant, std::move(dataset), options.seed, engine::make_threads(options));
  const engine::FittedModel fitted =
      fit_model(plant, dataset, options.seed, engine::make_threads(options), engine::Checking::kOn);
  const engine::SharedModel model = engine::prepare_model(plant, dataset, options, engine::Checking::kOff, fitted);
  Fit result{engine::host_run(options), fitted.states};
  for (std::size_t state = 0; state < result.states.size(); ++state) {
    result.states[state].plausible = model->controller.states[state].plausible;
  }
  result.run.warnings = model->controller.warnings;
  result.run.notes = model->notes;
  return result;
}

Prediction predict(const Problem& problem, const Design& at, const Options& options) {
  const engine::Plant plant(problem);
  const engine::Locations locations = engine::to_points(plant, at);
  const engine::SharedModel model =
      engine::prepare_model(plant, engine::load_dataset(plant), options, engine::Checking::kOn);
  const engine::BandFinder bands(model->kernels(), model->controller.processes, kBandKernels,
                                 engine::make_threads(options));
  Prediction result{engine::host_run(options), engine::design_of_points(plant, locations), {}, model->under};
  result.run.warnings = model->controller.warnings;
  result.run.notes = model->notes;
  result.run.notes.insert(result.run.notes.end(), at.notes.begin(), at.notes.end());
  for (std::size_t gp = 0; gp < plant.gp_parts().size(); ++gp) {
    const int state = plant.gp_parts()[gp];
    std::vector<double> features;
    for (const std::vector<double>& point : result.at.points) {
      for (const std::string& name : plant.gp(state).features) {
        features.push_back(point[index_of(plant.coordinates(), name)]);
      }
    }
    const engine::Process& process = *model->controller.processes[gp];
    const numeric::Matrix points = numeric::Matrix::from_rows(features, process.kernel.features);
    engine::Band band = bands.at(static_cast<int>(gp), points);
    engine::Marginals posterior = process.predict(points);
    for (double& value : posterior.variance) value = std::sqrt(value);
    result.states.push_back({plant.part(state).name, std::move(posterior.mean), std::move(posterior.variance),
                             std::move(band.lower), std::move(band.upper)});
  }
  return result;
}

}  // namespace dsml
