// Scores a model on logs that it was not fitted to.
#include <fmt/format.h>

#include "host/inference/fitting/predictors.hpp"
#include "host/studies/doubts.hpp"
#include "host/studies/filtered_scores.hpp"
#include "host/studies/replay_bands.hpp"
#include "host/studies/scored_logs.hpp"
#include "host/studies/scorer.hpp"
#include "host/studies/studies.hpp"

namespace dsml::engine {
namespace {

/// Of all free runs together.
constexpr int kMostFreeSteps = 5000;
constexpr std::size_t kMostFreeRuns = 64;

bool is_same_file(const DataSource& first, const DataSource& second) {
  std::error_code ignored;
  return !first.path.empty() && std::filesystem::equivalent(first.path, second.path, ignored);
}

/// Takes the first settings under which the log can be read: its own, then those of each of the problem's.
DataSource with_settings(Problem problem, const DataSource& log) {
  std::vector<DataSource> choices = problem.data;
  choices.insert(choices.begin(), problem.data_settings);
  std::ranges::stable_partition(choices, [&](const DataSource& source) { return is_same_file(source, log); });
  // Empty settings would read any log with the right names, whatever its rate.
  std::ranges::stable_partition(choices,
                                [](const DataSource& source) { return source.time || !source.columns.empty(); });
  choices.emplace_back();
  if (log.time || log.run || !log.columns.empty()) choices = {log};
  const bool has_time_column = std::ranges::any_of(choices, [&](const DataSource& source) {
    if (!source.time) return false;
    const std::vector<std::string> wanted = {*source.time};
    return (log.path.empty() ? io::Table(log.values, "--on", wanted) : io::Table::read(log.path, "--on", wanted))
        .has(*source.time);
  });
  if (has_time_column) {
    const DataSource timed =
        *std::ranges::find_if(choices, [](const DataSource& source) { return source.time.has_value(); });
    choices.emplace_back(timed).columns.clear();
  }
  std::exception_ptr first;
  for (DataSource& source : choices) {
    // Settings without the time column must not hide what is wrong with it.
    if (!source.time && has_time_column) continue;
    source.path = log.path;
    source.values = log.values;
    problem.data = {source};
    try {
      const Plant plant(problem);
      Remarks ignored;
      plant.steps_stand_alone() ? static_cast<void>(read_transitions(plant, Wanted::kForFitting))
                                : static_cast<void>(read_episodes(plant, ignored));
      return source;
    } catch (const InputError&) {
      if (!first) first = std::current_exception();
    }
  }
  std::rethrow_exception(first);
}

/// Each starts where all the logged states are known, and ends where an input is not.
std::vector<Stretch> find_stretches(const Plant& plant, const Transitions& steps, int warm,
                                    std::vector<std::string>& notes) {
  std::vector<bool> is_logged(plant.time_argument());
  for (int row = 0; row < steps.rows(); ++row) {
    for (int variable = 0; variable < plant.time_argument(); ++variable) {
      if (!std::isnan(steps.arguments(row)[variable])) is_logged[variable] = true;
    }
  }
  const auto has_all_from = [&](int first, int row) {
    for (int variable = first; variable < plant.time_argument(); ++variable) {
      if (is_logged[variable] && std::isnan(steps.arguments(row)[variable])) return false;
    }
    return true;
  };
  // A task counts t from 0.
  const bool uses_time = std::ranges::any_of(
      plant.step().uses, [&](const std::vector<bool>& uses) -> bool { return uses[plant.time_argument()]; });
  std::vector<Stretch> stretches;
  for (int row = 0, taken = 0; row < steps.rows(); ++row) {
    const bool goes_on = steps.origins()[row].follows && !stretches.empty() &&
                         stretches.back().first + stretches.back().count == row &&
                         has_all_from(plant.state_count(), row);
    if (!goes_on && (!has_all_from(0, row) || (uses_time && steps.arguments(row)[plant.time_argument()] != 0)))
      continue;
    if (taken++ == kMostFreeSteps || (!goes_on && stretches.size() == kMostFreeRuns)) {
      notes.push_back(fmt::format("the free runs cover the first {} of {} transitions", row, steps.rows()));
      break;
    }
    if (!goes_on) stretches.push_back({row, 0});
    ++stretches.back().count;
  }
  for (Stretch& stretch : stretches)
    stretch = {stretch.first + std::max(0, warm - 1), stretch.count - std::max(0, warm - 1)};
  std::erase_if(stretches, [](Stretch stretch) { return stretch.count <= 0; });
  return stretches;
}

class Validator {
 public:
  Validator(const Plant& plant, const Posterior& model, const Transitions& steps)
      : plant_(plant),
        model_(model),
        steps_(steps),
        predictor_(plant, model.controller.processes, model.dataset.sensor_stds),
        linear_(LinearPredictor::fit(plant, read_transitions(plant, Wanted::kEveryState).transitions)) {
    for (const State& state : plant.problem().states) {
      const Scorer blank(state.period);
      states_.push_back({blank, blank, blank, blank, {}});
    }
  }

  void score_steps() {
    const std::vector<Forecast> forecasts = predictor_.forecast(steps_);
    for (int row = 0; row < steps_.rows(); ++row) {
      numeric::Matrix certain(plant_.state_count(), plant_.state_count());
      const Forecast linear = advance_linear(steps_.arguments(row), certain);
      for (int state = 0; state < plant_.state_count(); ++state) {
        states_[state].step.add(steps_.next(row)[state], forecasts[row], state);
        states_[state].linear_step.add(steps_.next(row)[state], linear, state);
      }
    }
  }

  void score_free_runs(const std::vector<Stretch>& stretches, const Options& options) {
    const std::vector<std::vector<Bounds>> bands = replay_bands(plant_, model_, steps_, stretches, options);
    auto band = bands.begin();
    for (const Stretch stretch : stretches) {
      std::vector<double> ours = start_of(plant_, steps_, stretch);
      Forecast linear{ours, {}};
      numeric::Matrix covariance(plant_.state_count(), plant_.state_count());
      for (int row = stretch.first; row < stretch.first + stretch.count; ++row, ++band) {
        ours = predictor_.next(arguments_with(ours, row));
        linear = advance_linear(arguments_with(linear.mean, row), covariance);
        for (int state = 0; state < plant_.state_count(); ++state) {
          const double logged = steps_.next(row)[state];
          states_[state].run.add(logged, ours[state], (*band)[state]);
          states_[state].linear_run.add(logged, linear, state);
          record(states_[state].course,
                 {logged, ours[state], (*band)[state].low, (*band)[state].high, linear.mean[state]});
        }
      }
      for (Scoring& state : states_) record(state.course, {NAN, NAN, NAN, NAN, NAN});
    }
  }

  std::vector<StateValidation> results() {
    std::vector<StateValidation> found;
    for (int state = 0; state < plant_.state_count(); ++state) {
      Scoring& own = states_[state];
      if (own.step.count() == 0) continue;
      found.push_back(
          {plant_.part(state).name, own.step.count(), {own.step.score(), own.run.score()}, {}, std::move(own.course)});
      if (own.linear_step.count() > 0) found.back().linear = Scores{own.linear_step.score(), own.linear_run.score()};
    }
    return found;
  }

 private:
  struct Scoring {
    Scorer step;
    Scorer run;
    Scorer linear_step;
    Scorer linear_run;
    FreeRun course;
  };

  [[nodiscard]] Forecast advance_linear(std::span<const double> arguments, numeric::Matrix& covariance) const {
    const std::vector<double> unknown(plant_.state_count(), NAN);
    return linear_ ? linear_->advance(arguments, covariance) : Forecast{unknown, unknown};
  }

  /// The transition's inputs and time, with these states.
  [[nodiscard]] std::vector<double> arguments_with(std::vector<double> states, int row) const {
    for (const double value : steps_.arguments(row).subspan(plant_.state_count()))
      states.push_back(std::isnan(value) ? 0 : value);
    return states;
  }

  const Plant& plant_;
  const Posterior& model_;
  const Transitions& steps_;
  ModelPredictor predictor_;
  std::optional<LinearPredictor> linear_;
  std::vector<Scoring> states_;
};

void tell_of_free_runs(const std::vector<StateValidation>& states, std::vector<std::string>& warnings) {
  // A free run's errors go together, so even a right model's often has less than 95% in its band.
  constexpr double kLeastCoverage = 0.6;
  for (const StateValidation& state : states) {
    const Score score = state.model.free_run;
    if (!std::isinf(score.rmse) && !(score.coverage < kLeastCoverage)) continue;
    warnings.push_back(fmt::format(
        "{}: its free run {}, so the model is wrong over many steps, or too sure. Try: mending any doubt that is "
        "listed; "
        "a hidden state or a [[parameter]]; or more logs like these.",
        state.name,
        std::isinf(score.rmse) ? "diverges"
                               : fmt::format("leaves its band, with only {:.0f}% inside", 100 * score.coverage)));
  }
}

}  // namespace

ScoredLogs::ScoredLogs(const Plant& plant, const std::vector<DataSource>& logs) : plant_(plant) {
  if (logs.empty()) return;
  const Problem& problem = plant.problem();
  Problem other = problem;
  other.data.clear();
  for (const DataSource& log : logs) other.data.push_back(with_settings(problem, log));
  if (plant.steps_stand_alone()) {
    data_ = read_transitions(Plant(other), Wanted::kEveryState);
  } else {
    episodes_ = read_episodes(Plant(other), data_);
  }
  if (data_.transitions.rows() == 0 && episodes_.empty()) {
    throw InputError(logs[0].path.empty() ? "--on" : logs[0].path.string(),
                     "no transition has a state and all that its equation needs",
                     "give a log with those columns; data.columns maps names to other headers");
  }
  const auto has_time = [](const DataSource& source) { return source.time.has_value(); };
  if (std::ranges::any_of(problem.data, has_time) && !std::ranges::all_of(other.data, has_time)) {
    data_.notes.emplace_back("a log without the problem's time column is read as one step to a row");
  }
  for (const DataSource& log : logs) {
    if (std::ranges::none_of(problem.data, [&](const DataSource& source) { return is_same_file(source, log); }))
      continue;
    data_.warnings.push_back(
        fmt::format("{}: the model was fitted to this log, so its scores flatter it. Try: taking it out of data.files.",
                    log.path.string()));
  }
}

Validation ScoredLogs::score(const Posterior& model, const Options& options, RunInfo& run) const {
  Validation result{{}, data_.sources};
  if (data_.sources.empty()) return result;
  std::ranges::copy(data_.warnings, std::back_inserter(run.warnings));
  std::ranges::copy(data_.notes, std::back_inserter(run.notes));
  if (options.progress) options.progress({"replaying the logs"});
  if (episodes_.empty()) {
    Validator validator(plant_, model, data_.transitions);
    validator.score_steps();
    validator.score_free_runs(find_stretches(plant_, data_.transitions, options.warm, run.notes), options);
    result.states = validator.results();
  } else {
    score_by_filter(plant_, *model.filter, episodes_, options.warm, result);
  }
  tell_of_free_runs(result.states, run.warnings);
  return result;
}

Validation score_logs(const Plant& plant, const std::vector<DataSource>& logs, const Options& options) {
  if (logs.empty() && plant.problem().holdout.empty())
    throw InputError("--on", "there is no log to score the model on",
                     "name one that it was not fitted to, here or in data.holdout");
  const ScoredLogs scored(plant, logs.empty() ? plant.problem().holdout : logs);
  const SharedPosterior model = infer(plant, options, Scrutiny::kControllers);
  RunInfo run = host_run(options, model.get());
  run.backend.reason = "the free runs are traced on the CPU";
  Validation result = scored.score(*model, options, run);
  result.doubts = doubt_model(plant, *model, options, run.notes);
  result.run = std::move(run);
  result.kernels = name_of(model->kernels);
  result.parameters = model->parameters;
  return result;
}

}  // namespace dsml::engine
