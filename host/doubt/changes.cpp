#include "host/doubt/changes.hpp"

#include <fmt/format.h>

#include <utility>

#include "host/design/pricing.hpp"
#include "host/doubt/equation_text.hpp"
#include "host/inference/posterior.hpp"
#include "host/io/cell.hpp"
#include "host/rig/play.hpp"

namespace dsml::engine {
namespace {

constexpr int kFewestOrderedSteps = 10;
constexpr std::size_t kMostConstants = 32;
/// Of the logarithm.
constexpr double kConstantSpread = 0.5;
constexpr double kLagSpread = 1;
/// Each of these is tried. Longer ones are, for as long as they show promise.
constexpr int kSureDelays = 3;
constexpr int kLongestDelay = 12;
/// Of a part's w, or of this share of its g if that is more.
constexpr std::array kDriftShares = {0.1, 1.0};
constexpr double kLeastNoiseShare = 0.003;

constexpr double kNumberPenalty = 3;
constexpr double kDelayPenalty = 1;
constexpr double kSensorPenalty = 3;
constexpr double kDriftPenalty = 5;

double rounded(double value) { return round_for_print(value, 3); }

std::string fresh_name(const Plant& plant, const std::string& stem) {
  std::string name = stem;
  for (int number = 2; plant.vocabulary().is_taken(name); ++number) name = fmt::format("{}{}", stem, number);
  return name;
}

/// Starts every task and experiment at `start`.
void add_hidden_state(Problem& problem, State state, const Initial& start = {}) {
  for (Task& task : problem.tasks) task.initial[state.name] = start;
  for (Experiment& experiment : problem.experiments) experiment.task.initial[state.name] = start;
  state.hidden = true;
  problem.states.push_back(std::move(state));
}

void add_constant(Problem& problem, const std::string& name, double value) {
  problem.parameters.push_back({name, Prior::lognormal(value, kConstantSpread)});
}

/// A parameter cannot stand in a cost or a start, for one.
bool is_sound(const Problem& problem) {
  try {
    const Plant plant(problem);
    if (!problem.tasks.empty()) outline_plan(plant);
    [[maybe_unused]] const Pricing only_checked(plant);
    return true;
  } catch (const InputError&) {
    return false;
  }
}

Change free_definition(const Plant& plant, const std::string& name, double value) {
  const auto everywhere = [=](Problem& problem, double /*found*/) {
    problem.define.erase(name);
    add_constant(problem, name, value);
  };
  const auto clause = [=](double found) {
    return fmt::format("make the constant {} a [[parameter]], which the logs put near {:.4g}", name, found);
  };
  Problem trial = plant.problem();
  everywhere(trial, value);
  if (is_sound(trial)) return {clause, everywhere, value, name};
  const std::string own = fresh_name(plant, name + "_of_plant");
  const auto in_plant = [=](Problem& problem, double /*found*/) {
    replace_in_equations(problem, name, own);
    add_constant(problem, own, value);
  };
  return {clause, in_plant, value, own};
}

Change free_number(const Plant& plant, std::size_t place, const std::string& owner, const Word& word, double value) {
  const std::string name = fresh_name(plant, owner + "_constant");
  const auto clause = [=](double found) {
    return fmt::format("make the constant {} in the equation of {} a [[parameter]], which the logs put near {:.4g}",
                       word.text, owner, found);
  };
  const auto apply = [=](Problem& problem, double /*found*/) {
    equation_texts(problem)[place].text->replace(word.first, word.text.size(), name);
    add_constant(problem, name, value);
  };
  return {.clause = clause,
          .apply = apply,
          .guess = value,
          .parameter = name,
          .penalty = kNumberPenalty,
          .may_join = false};
}

bool is_exponent(const std::string& text, const Word& word) {
  const std::size_t before = word.first == 0 ? std::string::npos : text.find_last_not_of(" (-", word.first - 1);
  return before != std::string::npos && (text[before] == '^' || (before > 0 && text.substr(before - 1, 2) == "**"));
}

/// Makes the changes about one input or one sensor.
class Dynamist {
 public:
  Dynamist(const Plant& plant, const LogFacts& facts)
      : plant_(plant),
        facts_(facts),
        length_(plant.problem().step.value_or(1)),
        step_(plant.problem().step && !plant.problem().define.contains("step") ? "step" : fmt::format("{}", length_)) {}

  /// A lag is exact for an input that is held, and stable however short it is.
  [[nodiscard]] Change lag_input(int input, bool starts_at_zero) const {
    const std::string name = plant_.problem().inputs[input];
    const std::string lag = fresh_name(plant_, name + "_lag");
    const std::string lagged = fresh_name(plant_, name + "_lagged");
    const std::string felt = fresh_name(plant_, name + "_felt");
    const auto apply = [=, step = step_, add = adder(input, starts_at_zero)](Problem& problem, double value) {
      feed_through(problem, name, felt, lagged);
      problem.define[felt] = fmt::format("{0} + ({1} - {0})*(1 - exp(-{2}/{3}))*{3}/{2}", name, lagged, step, lag);
      add(problem, {lagged, fmt::format("{0} + ({1} - {0})*exp(-{2}/{3})", name, lagged, step, lag)});
      problem.parameters.push_back({lag, Prior::lognormal(rounded(value), kLagSpread)});
    };
    const auto clause = [=, unit = unit()](double value) {
      return fmt::format("add a lag of about {:.3g}{} on the input {}", value, unit, name);
    };
    Change change{.clause = clause, .apply = apply, .guess = length_, .parameter = lag, .cause = "lag " + name};
    if (!starts_at_zero) change.variant = [*this, input] { return lag_input(input, true); };
    return change;
  }

  [[nodiscard]] Change delay_input(int input, int steps, bool starts_at_zero) const {
    const std::string name = plant_.problem().inputs[input];
    std::vector<std::string> chain = {name};
    for (int step = 1; step <= steps; ++step) chain.push_back(fresh_name(plant_, fmt::format("{}_back{}", name, step)));
    const auto apply = [=, add = adder(input, starts_at_zero)](Problem& problem, double /*value*/) {
      feed_through(problem, name, chain.back(), chain.back());
      for (int step = 1; step <= steps; ++step) add(problem, {chain[step], chain[step - 1]});
    };
    const auto clause = [=](double /*value*/) {
      return fmt::format("add a delay of {} step{} on the input {}", steps, steps == 1 ? "" : "s", name);
    };
    Change change{
        .clause = clause, .apply = apply, .penalty = kDelayPenalty + std::log(steps), .cause = "delay " + name};
    if (!starts_at_zero) change.variant = [*this, input, steps] { return delay_input(input, steps, true); };
    if (starts_at_zero && steps >= kSureDelays && steps < kLongestDelay)
      change.variant = [*this, input, steps] { return delay_input(input, steps + 1, false); };
    return change;
  }

  /// Exact for a quantity that moves evenly within a step. The sensor starts settled.
  [[nodiscard]] Change lag_sensor(int sensor) const {
    const State own = plant_.sensors()[sensor];
    const int output = sensor - plant_.state_count();
    const std::string lag = fresh_name(plant_, own.name + "_lag");
    const std::string share = fresh_name(plant_, own.name + "_share");
    const std::string gap = fresh_name(plant_, own.name + "_gap");
    const std::string trail = fresh_name(plant_, own.name + "_trail");
    const std::string read = output < 0 ? fresh_name(plant_, own.name + kReadEnding) : own.name;
    const auto apply = [=, step = step_](Problem& problem, double value) {
      const std::string sensed = output < 0 ? own.name : "(" + own.known + ")";
      problem.define[share] = fmt::format("(1 - exp(-{0}/{1}))*{1}/{0}", step, lag);
      problem.define[gap] = fmt::format("if(t > 0, {} - {}*{}, 0)", trail, share, sensed);
      add_hidden_state(problem, {trail, fmt::format("{}*exp(-{}/{}) + {}*{}", gap, step, lag, share, sensed)});
      problem.parameters.push_back({lag, Prior::lognormal(rounded(value), kLagSpread)});
      if (output < 0) move_sensor(problem, sensor, read);
      (output < 0 ? problem.outputs.back() : problem.outputs[output]).value = fmt::format("{} + {}", sensed, gap);
    };
    const auto clause = [=, unit = unit()](double value) {
      return fmt::format("add a lag of about {:.3g}{} on the sensor of {}", value, unit, own.name);
    };
    return {.clause = clause,
            .apply = apply,
            .guess = length_,
            .parameter = lag,
            .penalty = kSensorPenalty,
            .aliases = {{read, own.name}}};
  }

  [[nodiscard]] Change drift(int part, double share) const {
    const std::string name = plant_.part(part).name;
    const std::string drift = fresh_name(plant_, name + "_drift");
    const int steps = std::ranges::max(facts_.episodes, {}, &Episode::steps).steps();
    const auto apply = [=, step = step_, states = plant_.state_count()](Problem& problem, double value) {
      if (part >= states) {
        replace_in_equations(problem, name, fmt::format("({} + {})", name, drift));
      } else if (State& state = problem.states[part]; state.rate.empty()) {
        state.known += " + " + drift;
      } else {
        state.rate += fmt::format(" + {}/{}", drift, step);
      }
      add_hidden_state(problem, {drift, drift, rounded(value)}, Initial::normal(0, rounded(value * std::sqrt(steps))));
      problem.log_initial[drift] = {};
    };
    const auto clause = [=](double value) {
      return fmt::format("add a slow drift to {}, of about {:.2g} over {} steps", name, value * std::sqrt(steps),
                         steps);
    };
    const double guess = share * std::max(facts_.noise_stds[part], kLeastNoiseShare * facts_.sizes[part]);
    return {.clause = clause,
            .apply = apply,
            .guess = guess,
            .drift = drift,
            .penalty = kDriftPenalty,
            .cause = "drift " + name};
  }

 private:
  [[nodiscard]] const char* unit() const { return plant_.problem().step ? "" : " steps"; }

  /// A GP's feature must be a state, so it changes only if the input acts in no other way.
  static void feed_through(Problem& problem, const std::string& input, const std::string& felt,
                           const std::string& state) {
    const auto swap = [&](std::optional<Gp>& gp) {
      if (!gp) return;
      std::ranges::replace(gp->features, input, state);
      for (KernelTerm& term : gp->terms) {
        std::ranges::replace(term.features, input, state);
        if (term.times == input) term.times = state;
      }
    };
    if (!equations_use(problem, input)) {
      for (State& own : problem.states) swap(own.gp);
      for (Unknown& own : problem.unknowns) swap(own.gp);
    }
    replace_in_equations(problem, input, felt);
  }

  /// Hides a state, and gives its column to a new output.
  static void move_sensor(Problem& problem, int sensor, const std::string& read) {
    State& state = problem.states[sensor];
    problem.outputs.push_back({read, "", std::exchange(state.sensor_std, 0)});
    state.hidden = true;
    const auto map_column = [&](DataSource& source) {
      source.columns[read] = source.columns.contains(state.name) ? source.columns.at(state.name) : Column{state.name};
    };
    std::ranges::for_each(problem.data, map_column);
    std::ranges::for_each(problem.holdout, map_column);
    map_column(problem.data_settings);
    for (auto& [name, initial] : problem.log_initial) {
      for (std::string* text : {&initial.first_expression, &initial.second_expression})
        replace_word(*text, state.name, read);
    }
    problem.log_initial.try_emplace(state.name, Initial{.first_expression = read});
  }

  /// Adds a state that remembers an input. It starts at 0, or else about settled at the first input.
  [[nodiscard]] std::function<void(Problem&, const State&)> adder(int input, bool starts_at_zero) const {
    std::vector<double> firsts;
    std::vector<double> moves;
    for (const Episode& episode : facts_.episodes) {
      const auto at = [&](int step) { return episode.instants[step].signals[plant_.sensor_count() + input]; };
      firsts.push_back(at(0));
      for (int step = 1; step < episode.steps(); ++step) moves.push_back(at(step) - at(step - 1));
    }
    const Initial in_logs{Initial::Law::kNormal, 0, rounded(numeric::standard_deviation(moves)),
                          plant_.problem().inputs[input]};
    return [=, of_tasks = facts_.first_inputs](Problem& problem, const State& state) {
      add_hidden_state(problem, state, Initial::fixed(starts_at_zero ? 0 : rounded(numeric::mean(firsts))));
      problem.log_initial[state.name] = starts_at_zero ? Initial{} : in_logs;
      for (std::size_t task = 0; !starts_at_zero && task < std::min(of_tasks.size(), problem.tasks.size()); ++task) {
        if (kernels::is_tame(of_tasks[task][input]))
          problem.tasks[task].initial[state.name] = Initial::fixed(rounded(of_tasks[task][input]));
      }
    };
  }

  const Plant& plant_;
  const LogFacts& facts_;
  double length_;
  std::string step_;
};

}  // namespace

bool has_time_order(const std::vector<Episode>& episodes) {
  int steps = 0;
  for (const Episode& episode : episodes) steps += episode.steps() - 1;
  return steps >= kFewestOrderedSteps;
}

std::vector<Change> static_changes(const Plant& plant) {
  Problem problem = plant.problem();
  std::vector<Change> changes;
  std::vector<Change> numbers;
  const std::vector<EquationText> texts = equation_texts(problem);
  for (std::size_t place = 0; place < texts.size() && changes.size() < kMostConstants; ++place) {
    const auto& [text, owner, arguments, is_definition] = texts[place];
    const auto varies = [&name = owner](const Task& task) { return task.vary.contains(name); };
    if (std::ranges::any_of(problem.tasks, varies)) continue;
    if (const std::optional<double> value = io::parse_number(*text, '.'); value && is_definition && arguments.empty()) {
      if (*value != 0) changes.push_back(free_definition(plant, owner, *value));
      continue;
    }
    for (const Word& word : words_in(*text)) {
      const double value = word.is_number ? io::parse_number(word.text, '.').value_or(0) : 0;
      if (value != 0 && value != 1 && !is_exponent(*text, word))
        numbers.push_back(free_number(plant, place, owner, word, value));
    }
  }
  numbers.resize(std::min(numbers.size(), kMostConstants - changes.size()));
  std::ranges::move(numbers, std::back_inserter(changes));
  for (std::size_t index = 0; index < problem.unknowns.size() && plant.has_rates(); ++index) {
    const Unknown& unknown = problem.unknowns[index];
    if (!unknown.gp || !unknown.held) continue;
    changes.push_back({[name = unknown.name](double /*value*/) {
                         return fmt::format("let {} follow the state within a step, with held = false", name);
                       },
                       [index](Problem& own, double /*value*/) { own.unknowns[index].held = false; }});
  }
  return changes;
}

std::vector<Change> dynamic_changes(const Plant& plant, const LogFacts& facts) {
  std::vector<Change> changes;
  const Dynamist maker(plant, facts);
  for (int input = 0; input < std::ssize(plant.problem().inputs); ++input) {
    const std::string& name = plant.problem().inputs[input];
    const auto is_used = [&](const std::vector<bool>& uses) -> bool { return uses[plant.state_count() + input]; };
    const auto is_feature = [&](int part) { return index_of(plant.gp(part).features, name) >= 0; };
    if (std::ranges::none_of(plant.step().uses, is_used) && std::ranges::none_of(plant.gp_parts(), is_feature))
      continue;
    changes.push_back(maker.lag_input(input, false));
    for (int steps = 1; steps <= kSureDelays; ++steps) changes.push_back(maker.delay_input(input, steps, false));
  }
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    const State& own = plant.sensors()[sensor];
    if (!own.hidden && !own.period && !plant.is_echo(sensor)) changes.push_back(maker.lag_sensor(sensor));
  }
  for (int part = 0; part < plant.part_count(); ++part) {
    if (!plant.part(part).gp && facts.noise_stds[part] == 0) continue;
    for (const double share : kDriftShares) changes.push_back(maker.drift(part, share));
  }
  return changes;
}

}  // namespace dsml::engine
