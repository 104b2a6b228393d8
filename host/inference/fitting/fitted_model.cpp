#include "host/inference/fitting/fitted_model.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <atomic>
#include <set>

#include "host/gp/inducing.hpp"
#include "host/inference/fitting/checks.hpp"

namespace dsml::engine {
namespace {

constexpr std::size_t kRankingShown = 6;
constexpr int kChoiceRows = 250;
constexpr int kFittedDigits = 7;

std::vector<double> bound_widths(const Plant& plant, const Gp& gp) {
  std::vector<double> widths(gp.features.size());
  for (std::size_t feature = 0; feature < widths.size(); ++feature) {
    const Bounds bounds = plant.bounds(gp.features[feature]);
    widths[feature] = bounds.high - bounds.low;
  }
  return widths;
}

std::set<std::string> missing_keys(const Structure& structure) {
  std::set<std::string> keys;
  if (!structure.noise_std) keys.insert("noise_std");
  for (const KernelTerm& term : structure.gp.terms) {
    if (term.lengthscales.empty() && family_of(term) != Family::kConstant) keys.insert("gp.lengthscales");
    if (!term.signal_std) keys.insert("gp.signal_std");
    if (family_of(term) == Family::kRq && !term.alpha) keys.insert("gp.alpha");
    if (family_of(term) == Family::kPeriodic && term.periods.empty()) keys.insert("gp.periods");
  }
  return keys;
}

/// A kernel, conditioned on all of a log.
struct Conditioned {
  Hyperparameters values;
  Summary summary;  ///< of a short log, only its process and likelihood

  Conditioned(Hyperparameters given, const Observations& data, const numeric::Threads& threads)
      : values(std::move(given)), summary{} {
    if (data.rows() > kMaxExactRows) {
      summary = summarise(Kernel::from(values.gp), values.noise_std, data, threads);
      return;
    }
    summary.process = Process::condition(Kernel::from(values.gp), values.noise_std, data);
    summary.nlml = summary.process.negative_log_likelihood();
  }
};

class StateFitter {
 public:
  StateFitter(const Plant& plant, const Dataset& dataset, int gp, std::uint64_t seed, numeric::Threads threads)
      : dataset_(dataset),
        gp_(gp),
        part_(plant.gp_parts()[gp]),
        has_sensors_(plant.has_sensors()),
        data_(dataset.gps[gp]),
        state_(plant.part(plant.gp_parts()[gp])),
        where_(plant.where(plant.part_key(plant.gp_parts()[gp]) + ".gp")),
        given_{plant.gp(plant.gp_parts()[gp]), state_.noise_std},
        structure_(simplest(given_)),
        fitter_{measure_scales(data_, bound_widths(plant, given_.gp)), seed, std::move(threads)} {}

  std::shared_ptr<Process> run(Checking checking, StateModel& result, std::vector<std::string>& warnings) {
    Conditioned model = fit(result);
    const bool is_start = checking == Checking::kAsStart && result.fitted;
    if (checking != Checking::kOff && data_.rows() > 0) {
      Checker(state_.name, practice(), warnings).check_parameters(fitter_, structure_, model.values, data_, is_start);
    }
    return finish(std::move(model), is_start ? Checking::kOff : checking, result, warnings);
  }

  std::shared_ptr<Process> finish(Conditioned model, Checking checking, StateModel& result,
                                  std::vector<std::string>& warnings) const {
    Summary& summary = model.summary;
    const bool is_long = data_.rows() > kMaxExactRows;
    result.gp = model.values.gp;
    result.noise_std = model.values.noise_std;
    result.rows = data_.rows();
    result.nlml = summary.nlml;
    result.inducing_points = is_long ? summary.process.data.rows() : 0;
    result.inducing_error = summary.error;
    if (checking != Checking::kOff && data_.rows() > 0) {
      Checker checker(state_.name, practice(), warnings);
      checker.check_inducing_error(summary.error, result.inducing_points);
      result.checks = checker.check_residuals(
          is_long ? Residuals{summary.residuals, summary.residuals} : residuals_of(summary.process), dataset_, gp_);
      checker.check_noise_floor(summary.process);
      // A free choice of kernel has already met the rivals.
      if (!has_auto(given_.gp) || !given_.gp.terms[0].lengthscales.empty()) {
        checker.check_against_rivals(fitter_, model.values, data_);
      }
    }
    return std::make_shared<Process>(std::move(summary.process));
  }

  [[nodiscard]] Conditioned condition(Hyperparameters values) const {
    return {std::move(values), data_, fitter_.threads};
  }

  std::shared_ptr<Process> run_pilot() {
    given_ = structure_;
    StateModel unused;
    return std::make_shared<Process>(std::move(fit(unused).summary.process));
  }

  /// Throws if it does and the data is too little.
  [[nodiscard]] bool needs_fitting() const {
    const std::set<std::string> missing = missing_keys(structure_);
    if (missing.empty()) return has_auto(given_.gp) && data_.rows() > 0;
    DataScales varied = fitter_.scales;
    for (FeatureScale& feature : varied.features) feature.is_constant = false;
    const auto needed = std::ssize(free_parameters(structure_, varied).parameters) + 1;
    const std::string remedy = fmt::format("give {} for it", fmt::join(missing, ", "));
    if (data_.rows() < needed) {
      throw InputError(
          where_,
          fmt::format("too few rows to fit the model of '{}': there are {}, and it needs at least {}{}", state_.name,
                      data_.rows(), needed, dataset_.losses.contains(part_) ? "; " + dataset_.losses.at(part_) : ""),
          remedy + ", or add measurements to data.files");
    }
    if (fitter_.scales.target_magnitude < 1e-50) {
      throw InputError(
          where_,
          fmt::format("`known` explains '{}' exactly in every row, so the data gives no scale for g", state_.name),
          remedy + ", or remove its gp");
    }
    return true;
  }

 private:
  [[nodiscard]] Practice practice() const {
    const bool gives_kernel = std::ranges::any_of(state_.gp.value_or(Gp{}).terms, [](const KernelTerm& term) {
      return term.signal_std || !term.lengthscales.empty();
    });
    return {has_auto(given_.gp), gives_kernel || state_.noise_std, state_.noise_std.has_value(), has_sensors_};
  }

  [[nodiscard]] Conditioned refine(const Contender& contender) const {
    Hyperparameters values = fitter_.refine(contender.structure, data_, contender.optimum.values);
    for (const Hyperparameter& parameter : free_parameters(contender.structure, fitter_.scales).parameters) {
      parameter.set(values, round_for_print(parameter.get(values), kFittedDigits));
    }
    return {values, data_, fitter_.threads};
  }

  /// A kernel that was chosen on some rows has to hold its place on all of them.
  void reconsider(std::vector<Contender>& ranking, Conditioned& model) const {
    const std::string leader = ranking[0].score.kernel;
    ranking = rank_on_whole_log(fitter_, ranking, data_, model.summary.process);
    const auto held = std::ranges::find(ranking, leader, [](const Contender& each) { return each.score.kernel; });
    if (held == ranking.begin()) return;
    Conditioned rival = refine(ranking[0]);
    const auto penalty = [](const Contender& contender) { return contender.score.score - contender.score.nlml; };
    if (rival.summary.nlml + penalty(ranking[0]) < model.summary.nlml + penalty(*held)) {
      model = std::move(rival);
    } else {
      ranking.erase(ranking.begin(), held);
    }
  }

  Conditioned fit(StateModel& result) {
    result.fitted = needs_fitting();
    if (!result.fitted) return {free_parameters(structure_, fitter_.scales).start, data_, fitter_.threads};

    const bool chooses = has_auto(given_.gp);
    std::vector<Contender> ranking =
        rank_kernels(fitter_, given_, fitter_.subset(data_, chooses ? kChoiceRows : kTrialRows));
    Conditioned model = refine(ranking[0]);
    if (chooses && data_.rows() > kChoiceRows) reconsider(ranking, model);
    for (std::size_t place = 0; chooses && place < std::min(kRankingShown, ranking.size()); ++place) {
      result.ranking.push_back(ranking[place].score);
    }
    structure_ = ranking[0].structure;
    return model;
  }

  const Dataset& dataset_;
  int gp_;
  int part_;
  bool has_sensors_;
  const Observations& data_;
  const State& state_;
  std::string where_;
  Structure given_;
  Structure structure_;
  Fitter fitter_;
};

/// Calls `work(gp, fitter, warnings)` for each GP, with a share of the threads, and collects the warnings in order.
template <class Work>
void for_each_gp(const Plant& plant, const Dataset& dataset, std::uint64_t seed, const numeric::Threads& threads,
                 std::vector<std::string>& warnings, const Work& work) {
  const auto count = static_cast<int>(plant.gp_parts().size());
  std::vector<std::vector<std::string>> found(count);
  std::atomic<bool> stopping = false;
  threads.for_each(count, [&](std::int64_t gp, int worker) {
    // Only the calling thread may ask the user's callback; the others follow its flag.
    const auto cancelled = [&] {
      if (worker == 0 && threads.cancelled && threads.cancelled()) stopping = true;
      return stopping.load();
    };
    StateFitter fitter(plant, dataset, static_cast<int>(gp), seed, {(threads.count + count - 1) / count, cancelled});
    work(gp, fitter, found[gp]);
  });
  for (const std::vector<std::string>& own : found) warnings.insert(warnings.end(), own.begin(), own.end());
}

}  // namespace

std::vector<StateModel> describe_parts(const Plant& plant, const std::vector<double>& sensor_stds) {
  std::vector<StateModel> states;
  for (int index = 0; index < plant.part_count(); ++index) {
    const State& part = plant.part(index);
    const bool is_unknown = index >= plant.state_count();
    states.push_back({.name = part.name,
                      .known = part.known,
                      .truth = part.truth,
                      .noise_std = part.noise_std.value_or(0),
                      .rate = part.rate,
                      .sensor_std = is_unknown ? 0 : sensor_stds[index],
                      .period = part.period,
                      .is_unknown = is_unknown,
                      .is_hidden = part.hidden,
                      .is_held = !is_unknown || plant.problem().unknowns[index - plant.state_count()].held});
  }
  for (int sensor = plant.state_count(); sensor < plant.sensor_count(); ++sensor) {
    const State& output = plant.sensors()[sensor];
    states.push_back(
        {.name = output.name, .known = output.known, .sensor_std = sensor_stds[sensor], .is_output = true});
  }
  return states;
}

FittedModel fit_model(const Plant& plant, const Dataset& dataset, std::uint64_t seed, const numeric::Threads& threads,
                      Checking checking) {
  FittedModel fitted{Processes(plant.gp_parts().size()), describe_parts(plant, dataset.sensor_stds), dataset.warnings};
  for_each_gp(plant, dataset, seed, threads, fitted.warnings,
              [&](std::int64_t gp, StateFitter& fitter, std::vector<std::string>& warnings) {
                fitted.processes[gp] = fitter.run(checking, fitted.states[plant.gp_parts()[gp]], warnings);
              });
  return fitted;
}

Processes fit_pilot(const Plant& plant, const Dataset& dataset, std::uint64_t seed, const numeric::Threads& threads) {
  Processes processes(plant.gp_parts().size());
  std::vector<std::string> unused;
  for_each_gp(plant, dataset, seed, threads, unused,
              [&](std::int64_t gp, StateFitter& fitter, std::vector<std::string>& /*warnings*/) {
                processes[gp] = fitter.run_pilot();
              });
  return processes;
}

void adopt_kernels(FittedModel& fitted, const Plant& plant, const Dataset& dataset,
                   const std::vector<std::optional<Hyperparameters>>& controllers, std::uint64_t seed,
                   const numeric::Threads& threads, Checking checking) {
  for_each_gp(plant, dataset, seed, threads, fitted.warnings,
              [&](std::int64_t gp, const StateFitter& fitter, std::vector<std::string>& warnings) {
                const std::optional<Hyperparameters>& values = controllers[gp];
                if (!values) return;
                fitted.processes[gp] =
                    fitter.finish(fitter.condition(*values), checking, fitted.states[plant.gp_parts()[gp]], warnings);
              });
}

std::vector<std::string> notes_on(const Dataset& dataset, const std::vector<StateModel>& states) {
  std::vector<std::string> notes = dataset.notes;
  for (const StateModel& state : states) {
    if (state.inducing_points == 0) continue;
    notes.push_back(
        fmt::format("{}: all {} rows are used, through {} inducing points that neglect at most {:.2g} of the noise "
                    "variance at a row",
                    state.name, state.rows, state.inducing_points, state.inducing_error.largest));
  }
  return notes;
}

std::vector<std::string> states_to_fit(const Plant& plant, const Dataset& dataset) {
  std::vector<std::string> names;
  for (int gp = 0; gp < std::ssize(plant.gp_parts()); ++gp) {
    if (StateFitter(plant, dataset, gp, 0, {}).needs_fitting()) {
      names.push_back(plant.part(plant.gp_parts()[gp]).name);
    }
  }
  return names;
}

Problem with_model(Problem problem, const std::vector<StateModel>& states) {
  const auto fill = [](auto& part, const StateModel& model) {
    part.gp = model.gp;
    part.noise_std = model.noise_std;
  };
  for (std::size_t index = 0; index < std::min(states.size(), problem.states.size() + problem.unknowns.size());
       ++index) {
    if (index < problem.states.size()) {
      fill(problem.states[index], states[index]);
      problem.states[index].sensor_std = states[index].sensor_std;
    } else {
      fill(problem.unknowns[index - problem.states.size()], states[index]);
    }
  }
  for (std::size_t index = problem.states.size() + problem.unknowns.size(); Output& output : problem.outputs) {
    if (index < states.size()) output.sensor_std = states[index++].sensor_std;
  }
  return problem;
}

}  // namespace dsml::engine
