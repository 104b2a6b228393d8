#include "host/fitting/fitted_model.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <atomic>
#include <set>

#include "host/fitting/checks.hpp"
#include "host/fitting/inducing.hpp"
#include "host/io/cell.hpp"

namespace dsml::fitting {
namespace {

constexpr std::size_t kRankingShown = 6;
constexpr int kChoiceRows = 250;

std::vector<double> bound_widths(const model::Plant& plant, const Gp& gp) {
  std::vector<double> widths(gp.features.size());
  if (!plant.problem().design) return widths;
  for (std::size_t feature = 0; feature < widths.size(); ++feature) {
    const Bounds bounds = plant.goal().bounds.at(gp.features[feature]);
    widths[feature] = bounds.high - bounds.low;
  }
  return widths;
}

std::set<std::string> missing_keys(const Structure& structure) {
  std::set<std::string> keys;
  if (!structure.noise_std) keys.insert("noise_std");
  for (const KernelTerm& term : structure.gp.terms) {
    if (term.lengthscales.empty()) keys.insert("gp.lengthscales");
    if (!term.signal_std) keys.insert("gp.signal_std");
    if (term.kernel == "rq" && !term.alpha) keys.insert("gp.alpha");
    if (term.kernel == "periodic" && term.periods.empty()) keys.insert("gp.periods");
  }
  return keys;
}

/// To the digits that `dsml fit` prints, so that pasting its output gives the same model.
double round_for_print(double value) { return io::parse_number(fmt::format("{:.7g}", value), '.').value_or(value); }

class StateFitter {
 public:
  StateFitter(const model::Plant& plant, const model::Dataset& dataset, int gp, std::uint64_t seed,
              numeric::Threads threads)
      : dataset_(dataset),
        data_(dataset.gps[gp]),
        state_(plant.problem().states[plant.gp_states()[gp]]),
        where_(plant.where(fmt::format("state[{}].gp", plant.gp_states()[gp]))),
        given_{plant.gp(plant.gp_states()[gp]), state_.noise_std},
        structure_(simplest(given_)),
        fitter_{measure_scales(data_, bound_widths(plant, given_.gp)), seed, std::move(threads)} {}

  model::Process run(Checking checking, StateModel& result, std::vector<std::string>& warnings) {
    const Hyperparameters values = fit(result);
    result.gp = values.gp;
    result.noise_std = values.noise_std;
    result.rows = data_.rows();
    Checker checker(state_.name, warnings);
    Residuals residuals;
    model::Process process;
    if (data_.rows() <= kMaxExactRows) {
      process = model::Process::condition(model::Kernel::from(values.gp), values.noise_std, data_);
      result.nlml = process.negative_log_likelihood();
      if (checking == Checking::kOn) residuals = residuals_of(process);
    } else {
      Summary summary = summarise(model::Kernel::from(values.gp), values.noise_std, data_);
      process = std::move(summary.process);
      result.nlml = summary.nlml;
      result.inducing_points = process.data.rows();
      result.inducing_error = summary.error;
      residuals = {summary.residuals, summary.residuals};
      checker.check_inducing_error(summary.error, result.inducing_points);
    }
    if (checking == Checking::kOff || data_.rows() == 0) return process;
    result.checks = checker.check_residuals(residuals, dataset_);
    checker.check_noise_floor(process);
    checker.check_parameters(fitter_, structure_, values, data_);
    // A free choice of kernel has already met the rivals.
    if (!has_auto(given_.gp) || !given_.gp.terms[0].lengthscales.empty()) {
      checker.check_against_rivals(fitter_, values, data_);
    }
    return process;
  }

  /// Throws if it does and the data is too little.
  [[nodiscard]] bool needs_fitting() const {
    const std::set<std::string> missing = missing_keys(structure_);
    if (missing.empty()) return has_auto(given_.gp) && data_.rows() > 0;
    DataScales varied = fitter_.scales;
    for (FeatureScale& feature : varied.features) feature.is_constant = false;
    const auto needed = std::ssize(free_parameters(structure_, varied).parameters) + 1;
    const std::string remedy = fmt::format("give {} for this state", fmt::join(missing, ", "));
    if (data_.rows() < needed) {
      throw InputError(where_,
                       fmt::format("too few rows to fit the model of '{}': there are {}, and it needs at least {}",
                                   state_.name, data_.rows(), needed),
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
  Hyperparameters fit(StateModel& result) {
    result.fitted = needs_fitting();
    if (!result.fitted) return free_parameters(structure_, fitter_.scales).start;

    const std::vector<Contender> ranking =
        rank_kernels(fitter_, given_, fitter_.subset(data_, has_auto(given_.gp) ? kChoiceRows : kTrialRows));
    for (std::size_t place = 0; has_auto(given_.gp) && place < std::min(kRankingShown, ranking.size()); ++place) {
      result.ranking.push_back(ranking[place].score);
    }
    structure_ = ranking[0].structure;
    Hyperparameters values = fitter_.refine(structure_, data_, ranking[0].optimum.values);
    for (const Parameter& parameter : free_parameters(structure_, fitter_.scales).parameters) {
      parameter.set(values, round_for_print(parameter.get(values)));
    }
    return values;
  }

  const model::Dataset& dataset_;
  const Observations& data_;
  const State& state_;
  std::string where_;
  Structure given_;
  Structure structure_;
  Fitter fitter_;
};

}  // namespace

FittedModel fit_model(const model::Plant& plant, const model::Dataset& dataset, std::uint64_t seed,
                      const numeric::Threads& threads, Checking checking) {
  const auto count = static_cast<int>(plant.gp_states().size());
  FittedModel fitted{{}, {}, {}, dataset.notes};
  for (const State& state : plant.problem().states) {
    fitted.states.push_back(
        {.name = state.name, .known = state.known, .truth = state.truth, .noise_std = state.noise_std.value_or(0)});
  }
  fitted.processes.resize(count);
  std::vector<std::vector<std::string>> warnings(count);
  std::atomic<bool> stopping = false;
  threads.for_each(count, [&](std::int64_t gp, int worker) {
    // Only the calling thread may ask the user's callback; the others follow its flag.
    const auto cancelled = [&] {
      if (worker == 0 && threads.cancelled && threads.cancelled()) stopping = true;
      return stopping.load();
    };
    fitted.processes[gp] = std::make_shared<model::Process>(
        StateFitter(plant, dataset, static_cast<int>(gp), seed, {(threads.count + count - 1) / count, cancelled})
            .run(checking, fitted.states[plant.gp_states()[gp]], warnings[gp]));
  });
  for (const std::vector<std::string>& own : warnings) {
    fitted.warnings.insert(fitted.warnings.end(), own.begin(), own.end());
  }
  for (const StateModel& state : fitted.states) {
    if (state.inducing_points == 0) continue;
    fitted.notes.push_back(
        fmt::format("{}: all {} rows are used, through {} inducing points that neglect at most {:.2g} of the noise "
                    "variance at a row",
                    state.name, state.rows, state.inducing_points, state.inducing_error.largest));
  }
  return fitted;
}

std::vector<std::string> states_to_fit(const model::Plant& plant, const model::Dataset& dataset) {
  std::vector<std::string> names;
  for (int gp = 0; gp < std::ssize(plant.gp_states()); ++gp) {
    if (StateFitter(plant, dataset, gp, 0, {}).needs_fitting()) {
      names.push_back(plant.variables()[plant.gp_states()[gp]]);
    }
  }
  return names;
}

Problem with_model(Problem problem, const std::vector<StateModel>& states) {
  for (std::size_t state = 0; state < std::min(states.size(), problem.states.size()); ++state) {
    problem.states[state].gp = states[state].gp;
    problem.states[state].noise_std = states[state].noise_std;
  }
  return problem;
}

}  // namespace dsml::fitting
