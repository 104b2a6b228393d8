// The functions that need no samples: check, fit and predict.
#include "host/studies/studies.hpp"

#include "host/search/design_space.hpp"
#include "host/studies/doubts.hpp"
#include "host/studies/plant_checks.hpp"
#include "host/studies/scored_logs.hpp"

namespace dsml::engine {
namespace {

constexpr int kBandKernels = 320;

}  // namespace

Inspection inspect(const Plant& plant, const Options& options) {
  make_threads(options);
  const Problem& problem = plant.problem();
  Inspection result{host_run(options),
                    {plant.variables().begin(), plant.variables().begin() + plant.state_count()},
                    problem.inputs,
                    plant.coordinates()};
  for (const Task& task : problem.tasks) result.tasks.push_back(task.name);
  std::vector<double> scales(plant.coordinates().size(), 1.0);
  if (!problem.tasks.empty()) scales = outline_plan(plant).coordinate_scales;
  const Dataset dataset = load_dataset(plant);
  [[maybe_unused]] const ScoredLogs only_read(plant, problem.holdout);
  result.rows = dataset.rows;
  result.to_fit = states_to_fit(plant, dataset);
  result.run.notes = dataset.notes;
  result.run.warnings = dataset.warnings;

  if (plant.has_rates() && result.to_fit.empty() && !problem.tasks.empty()) {
    check_integration(plant, {plant, dataset, options, Scrutiny::kNone}, result.run.warnings);
  }
  for (const State& state : plant.sensors()) {
    if (!state.sensor_std && index_of(result.to_fit, state.name) < 0) result.to_fit.push_back(state.name);
  }
  for (const Unknown& unknown : problem.unknowns) result.unknowns.push_back(unknown.name);
  for (const Parameter& parameter : problem.parameters) result.parameters.push_back(parameter.name);
  for (const Output& output : problem.outputs) result.outputs.push_back(output.name);
  result.experiments = Menu(plant).experiments();
  [[maybe_unused]] const Pricing only_checked(plant);
  if (problem.design) {
    const std::unique_ptr<DesignSpace> space = DesignSpace::of(plant, scales);
    result.run.notes.insert(result.run.notes.end(), space->notes().begin(), space->notes().end());
  }
  if (problem.tasks.empty() || !problem.design) {
    result.run.notes.emplace_back("`dsml select` also needs a [[task]] and a [design] table");
  }
  return result;
}

Fit describe_fit(const Plant& plant, const Options& options) {
  if (options.progress) options.progress({"reading the data"});
  const ScoredLogs holdout(plant, plant.problem().holdout);
  const SharedPosterior posterior = infer(plant, options, Scrutiny::kMostLikely);
  Fit result{host_run(options, posterior.get()), posterior->most_likely, posterior->parameters, posterior->hidden};
  result.doubts = doubt_model(plant, *posterior, options, result.run.notes);
  result.holdout = holdout.score(*posterior, options, result.run).states;
  return result;
}

Prediction predict_at(const Plant& plant, const DesignTable& at, const Options& options) {
  const Menu menu(plant);
  const Design design = menu.read_points(at);
  const SharedPosterior posterior = infer(plant, options, Scrutiny::kControllers);
  Prediction result{host_run(options, posterior.get()), menu.tabulate_points(design), {}, name_of(posterior->kernels)};
  result.run.notes.insert(result.run.notes.end(), at.notes.begin(), at.notes.end());

  const numeric::Threads threads = make_threads(options);
  for (int gp = 0; gp < std::ssize(plant.gp_parts()); ++gp) {
    const int part = plant.gp_parts()[gp];
    std::vector<double> features;
    for (const Item& point : design.items) {
      for (const std::string& name : plant.gp(part).features)
        features.push_back(point.values[index_of(plant.coordinates(), name)]);
    }
    const Process& process = *posterior->controller.processes[gp];
    const Matrix points = Matrix::from_rows(features, process.kernel.features);
    const Marginals believed = process.predict(points);
    StatePrediction& state = result.states.emplace_back(StatePrediction{plant.part(part).name, believed.mean});
    for (const Bounds band : central_band(posterior->plants.mixture(gp, kBandKernels, threads), points, threads)) {
      state.std.push_back(std::sqrt(believed.variance[state.std.size()]));
      state.lower.push_back(band.low);
      state.upper.push_back(band.high);
    }
  }
  return result;
}

}  // namespace dsml::engine
