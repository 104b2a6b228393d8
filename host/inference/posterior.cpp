#include "host/inference/posterior.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/expr/names.hpp"
#include "host/inference/filtering/findings.hpp"
#include "host/inference/fitting/coverage.hpp"
#include "host/inference/fitting/sensors.hpp"
#include "host/options/table.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {
namespace {

/// Where the plant will go: design.bounds, or where they give no width, the log and the tasks.
class ReachFinder {
 public:
  ReachFinder(const Plant& plant, const Posterior& model) : plant_(plant), model_(model) {}

  std::vector<Bounds> of(int gp) {
    std::vector<Bounds> reach;
    for (const std::string& name : plant_.gp(plant_.gp_parts()[gp]).features) {
      const Bounds given = plant_.bounds(name);
      reach.push_back(given.high > given.low
                          ? given
                          : hull(name, model_.dataset.gps[gp].points.column(static_cast<int>(reach.size()))));
      const std::map<std::string, double>& angles = plant_.gp(plant_.gp_parts()[gp]).angles;
      if (angles.contains(name)) reach.back().high = std::min(reach.back().high, reach.back().low + angles.at(name));
    }
    return reach;
  }

 private:
  Bounds hull(const std::string& name, std::span<const double> logged) {
    std::vector<double> values(logged.begin(), logged.end());
    const std::size_t width = plant_.coordinates().size();
    for (const Locations& path : paths()) {
      for (std::size_t index = index_of(plant_.coordinates(), name); index < path.size(); index += width) {
        values.push_back(path[index]);
      }
    }
    if (values.empty()) values.push_back(0);
    const auto [low, high] = std::ranges::minmax(values);
    if (high - low > 1e-14 * std::fabs(high)) return {low, high};
    const double guess = high == 0 ? 1 : std::fabs(high);
    return {low - guess, high + guess};
  }

  const std::vector<Locations>& paths() {
    if (paths_) return *paths_;
    paths_.emplace();
    try {
      const Plan plan = model_.plan(plant_);
      *paths_ = Simulator(plan).nominal_paths();
    } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): `fit` and `predict` need no sound tasks
    }
    return *paths_;
  }

  const Plant& plant_;
  const Posterior& model_;
  std::optional<std::vector<Locations>> paths_;
};

/// Gives the kernel that controllers should have, for each GP that `is_open`.
std::vector<std::optional<Hyperparameters>> draw_kernels(const Plant& plant, const Options& options,
                                                         const std::function<bool(int)>& is_open, Posterior& model) {
  const numeric::Threads threads = make_threads(options);
  ReachFinder reach(plant, model);
  FittedModel& fitted = model.controller;

  std::vector<std::optional<Hyperparameters>> controllers;
  for (int gp = 0; gp < std::ssize(plant.gp_parts()); ++gp) {
    const int index = plant.gp_parts()[gp];
    StateModel& state = fitted.states[index];

    controllers.emplace_back();
    if (!is_open(gp) || !state.gp) continue;
    if (options.progress) options.progress({"drawing kernels for " + state.name});
    const GpEvidence evidence{{plant.gp(index), model.filter ? state.noise_std : plant.part(index).noise_std},
                              model.filter ? fitted.processes[gp]->data : model.dataset.gps[gp],
                              reach.of(gp),
                              {*state.gp, state.noise_std},
                              *fitted.processes[gp]};
    const KernelPosterior& found =
        *(model.plants.chains[gp] = std::make_shared<KernelPosterior>(evidence, options.seed, gp, threads));
    controllers.back() = found.controller();
    const double disagreement = found.mixing().disagreement;
    state.plausible = {found.controller().gp, found.controller().noise_std,
                       static_cast<int>(found.warm_states().size()), disagreement};
    if (disagreement <= kMostDisagreement) continue;
    fitted.warnings.push_back(fmt::format(
        "{}: the chains that draw its kernels have not mixed (R-hat {:.2f}), so some kernels may have too much or too "
        "little weight. Try: another --seed, to see whether the result holds; fewer features; or naming the kernel.",
        state.name, disagreement));
  }
  return controllers;
}

void regress(const Plant& plant, const Options& options, Scrutiny scrutiny, Posterior& model) {
  const numeric::Threads threads = make_threads(options);
  const bool checks_draws = model.kernels == Kernels::kPlausible && scrutiny == Scrutiny::kControllers;
  const Checking checking = scrutiny == Scrutiny::kNone ? Checking::kOff : Checking::kOn;
  model.dataset = allow_for_sensors(plant, std::move(model.dataset), options.seed, threads);
  model.controller =
      fit_model(plant, model.dataset, options.seed, threads, checks_draws ? Checking::kAsStart : checking);
  model.most_likely = model.controller.states;
  if (model.kernels != Kernels::kPlausible) return;
  const auto is_open = [&](int gp) { return model.most_likely[plant.gp_parts()[gp]].fitted; };
  adopt_kernels(model.controller, plant, model.dataset, draw_kernels(plant, options, is_open, model), options.seed,
                threads, checks_draws ? Checking::kOn : Checking::kOff);
}

void take_findings(const Plant& plant, Findings findings, Posterior& model) {
  for (auto* states : {&model.controller.states, &model.most_likely}) {
    for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
      StateModel& state =
          (*states)[sensor < plant.state_count() ? sensor : sensor + plant.part_count() - plant.state_count()];
      state.checks = findings.checks[sensor];
      if (!state.gp) state.rows = findings.readings[sensor];
    }
    for (const int part : plant.gp_parts()) (*states)[part].nlml = findings.nlml;
  }
  model.hidden = std::move(findings.hidden);
  model.notes = std::move(findings.notes);
  std::ranges::move(findings.warnings, std::back_inserter(model.controller.warnings));
}

void filter_logs(const Plant& plant, const Options& options, Posterior& model) {
  const numeric::Threads threads = make_threads(options);
  const FilterFit fit = fit_by_filter(plant, model.dataset, options.seed, threads);
  for (const OpenNoise& noise : fit.open) {
    if (noise.is_sensor) model.dataset.sensor_stds[noise.index] = noise.of(fit.settings);
  }
  model.controller = {{}, describe_parts(plant, model.dataset.sensor_stds), model.dataset.warnings};
  model.plants.evidence = fit.evidence;
  std::vector<Kernel> kernels;
  for (const FilterFit::OneGp& own : fit.gps) {
    const int part = plant.gp_parts()[kernels.size()];
    StateModel& state = model.controller.states[part];
    state.gp = own.values.gp;
    state.noise_std = own.values.noise_std;
    state.rows = model.dataset.rows;
    state.fitted = own.is_open || !plant.part(part).noise_std;
    state.ranking = own.ranking;
    model.dataset.gps[kernels.size()].points = own.path;
    kernels.push_back(Kernel::from(own.values.gp));
  }
  model.most_likely = model.controller.states;
  const auto believe = [&] {
    Belief belief(fit, kernels);
    model.filter = std::move(belief.setup);
    model.plants.fixed = model.controller.processes = std::move(belief.processes);
  };
  believe();
  if (model.kernels == Kernels::kPlausible) {
    const auto controllers = draw_kernels(plant, options, [&](int gp) { return fit.gps[gp].is_open; }, model);
    for (std::size_t gp = 0; gp < kernels.size(); ++gp) {
      if (const auto& own = controllers[gp])
        kernels[gp] = Kernel::from(model.controller.states[plant.gp_parts()[gp]].gp.emplace(own->gp));
    }
    believe();
  }
  model.parameters = estimate_parameters(plant, *model.filter, model.plants, threads);
  take_findings(plant, {plant, model.dataset, fit, *model.filter}, model);
}

/// Under plausible kernels, what the log cannot show is allowed for. Under one fitted kernel it is not.
void tell(const std::string& finding, bool is_danger, const char* remedy, std::vector<std::string>& warnings,
          std::vector<std::string>& notes) {
  if (is_danger) {
    warnings.push_back(fmt::format(
        "{}, and one fitted kernel can be sure and wrong there. Try: {}, or --model plausible.", finding, remedy));
  } else {
    notes.push_back(finding);
  }
}

void tell_of_entanglement(const Plant& plant, Posterior& model) {
  for (int gp = 0; gp < std::ssize(plant.gp_parts()); ++gp) {
    const int index = plant.gp_parts()[gp];
    const StateModel& state = model.controller.states[index];
    const auto names = find_entangled_features(plant.gp(index).features, model.dataset.gps[gp].points);
    if (!names) continue;
    tell(fmt::format("{}: {} move together in the log, as they do under feedback, so it cannot tell their effects "
                     "apart or show g where they differ",
                     state.name, *names),
         state.fitted && !model.plants.varies(), "logging data in which they vary on their own",
         model.controller.warnings, model.notes);
  }
}

Locations wrap_angles(const Plant& plant, Locations locations) {
  const std::vector<std::string>& names = plant.coordinates();
  for (std::size_t slot = 0; slot < locations.size(); ++slot) {
    locations[slot] = plant.wrapped(index_of(plant.variables(), names[slot % names.size()]), locations[slot]);
  }
  return locations;
}

bool belongs_to(const Posterior& model, const Plant& plant) {
  const auto features = [](const auto& state) { return state.gp ? state.gp->features : std::vector<std::string>{}; };
  return std::ranges::equal(
             std::span(model.controller.states).first(std::min(model.controller.states.size(), plant.parts().size())),
             plant.parts(), {}, features, features) &&
         model.controller.states.size() == plant.parts().size() + plant.problem().outputs.size() &&
         model.parameters.size() == plant.problem().parameters.size();
}

}  // namespace

const char* name_of(Kernels kernels) { return std::array{"given", "fitted", "plausible"}[static_cast<int>(kernels)]; }

Kernels kernels_in_use(const Plant& plant, const Dataset& dataset, ModelChoice choice) {
  if (states_to_fit(plant, dataset).empty()) return Kernels::kGiven;
  return choice == ModelChoice::kFitted ? Kernels::kFitted : Kernels::kPlausible;
}

Posterior::Posterior(const Plant& plant, Dataset logs, const Options& options, Scrutiny scrutiny)
    : dataset(std::move(logs)), kernels(kernels_in_use(plant, dataset, options.model)) {
  if (options.progress) options.progress({fmt::format("fitting the model to {} rows", dataset.rows)});
  if (dataset.is_filtered) {
    filter_logs(plant, options, *this);
  } else {
    regress(plant, options, scrutiny, *this);
  }
  plants.fixed = controller.processes;
  for (std::size_t part = 0; part < most_likely.size(); ++part)
    most_likely[part].plausible = controller.states[part].plausible;
  std::ranges::copy(notes_on(dataset, controller.states), std::inserter(notes, notes.begin()));
  tell_of_entanglement(plant, *this);
}

SharedPosterior infer(const Plant& plant, const Options& options, Scrutiny scrutiny) {
  return std::make_shared<Posterior>(plant, load_dataset(plant), options, scrutiny);
}

Plan outline_plan(const Plant& plant, Dynamics dynamics, bool measures) {
  Processes priors;
  for (const int part : plant.gp_parts())
    priors.push_back(std::make_shared<Process>(Process{.kernel = Kernel::from(plant.gp(part))}));
  const FilterSetup filter = outline_filter(plant, priors);
  return make_plan(plant, priors, plant.given_sensor_stds(), dynamics, measures,
                   plant.needs_filter() ? &filter : nullptr);
}

SharedPosterior recall(const Plant& plant, const SharedPosterior& kept, const std::vector<StateModel>& states,
                       Options options) {
  if (kept && belongs_to(*kept, plant)) return kept;
  const bool was_plausible =
      std::ranges::any_of(states, [](const StateModel& state) { return state.plausible.has_value(); });
  options.model = was_plausible ? ModelChoice::kPlausible : ModelChoice::kFitted;
  const Plant source(was_plausible || plant.needs_filter() ? plant.problem() : with_model(plant.problem(), states));
  return infer(source, options, Scrutiny::kNone);
}

void Posterior::tell_of_gaps(const Plant& plant, const Plan& plan, const std::vector<Locations>& paths,
                             const Locations& measured, RunInfo& run) const {
  for (int task = 0; task < std::ssize(paths); ++task) {
    for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
      const numeric::Matrix& logged = dataset.gps[gp].points;
      const numeric::Matrix path = plan.features(gp, wrap_angles(plant, paths[task]));
      const std::optional<int> row = find_uncovered_row(logged, path);
      if (!row) continue;
      const int state = plant.gp_parts()[gp];
      std::vector<std::string> values;
      for (const std::string& name : plant.gp(state).features) {
        values.push_back(fmt::format("{} = {:.3g}", name, path(*row, static_cast<int>(values.size()))));
      }
      const bool is_guessed =
          controller.states[state].fitted && !plants.varies() &&
          find_uncovered_row(logged.stacked_on(plan.features(gp, wrap_angles(plant, measured))), path);
      tell(fmt::format("task {} runs where the log has nothing, such as at {}",
                       expr::quote(plant.problem().tasks[task].name), fmt::join(values, ", ")),
           is_guessed, "measuring there", run.warnings, run.notes);
      break;
    }
  }
}

}  // namespace dsml::engine
