#include "host/plant/plant.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>
#include <ranges>

#include "host/expr/names.hpp"
#include "host/plant/lookup_table.hpp"
#include "host/plant/network.hpp"
#include "host/plant/validate.hpp"

namespace dsml::engine {

std::vector<std::string> parameters_of(const Experiment& experiment) {
  std::vector<std::string> names;
  names.reserve(experiment.parameters.size());
  for (const auto& entry : experiment.parameters) names.push_back(entry.first);
  return names;
}

Plant::Plant(Problem problem)
    : problem_(std::move(problem)), parts_(problem_.states), sensors_(problem_.states), notes_(problem_.notes) {
  list_names();
  validate(*this);
  build_vocabulary();
  step_ = StepFunction::of(*this);
  std::vector<std::string> seen_by_truth(arguments_.begin(), arguments_.begin() + time_argument() + 1);
  for (const Parameter& parameter : problem_.parameters) seen_by_truth.push_back(parameter.name);
  for (int index = 0; index < part_count(); ++index) {
    if (!parts_[index].truth) continue;
    [[maybe_unused]] const expr::Formula only_checked(vocabulary_, seen_by_truth, truth_source(index), kTruthRule);
  }
  check_varied_constants();
  choose_filter();
  find_what_is_measured();
}

void Plant::list_names() {
  for (const State& state : problem_.states) variables_.push_back(state.name);
  variables_.insert(variables_.end(), problem_.inputs.begin(), problem_.inputs.end());
  arguments_ = variables_;
  arguments_.emplace_back("t");
  for (const Unknown& unknown : problem_.unknowns) {
    parts_.push_back({unknown.name, "", unknown.noise_std, unknown.gp, unknown.truth});
    arguments_.push_back(unknown.name);
  }
  for (const Output& output : problem_.outputs) {
    sensors_.push_back({.name = output.name, .known = output.value, .sensor_std = output.sensor_std});
  }
  for (int index = 0; index < part_count(); ++index) {
    std::optional<Gp>& own = parts_[index].gp;
    if (!own) continue;
    gp_parts_.push_back(index);
    own->angles.clear();
    for (const State& state : problem_.states) {
      if (state.period && index_of(own->features, state.name) >= 0) own->angles[state.name] = *state.period;
    }
  }
  std::ranges::copy_if(variables_, std::back_inserter(coordinates_), [&](const std::string& name) {
    if (!problem_.parameters.empty() && problem_.design && problem_.design->bounds.contains(name)) return true;
    return std::ranges::any_of(gp_parts_, [&](int index) { return index_of(gp(index).features, name) >= 0; });
  });
  for (const Experiment& experiment : problem_.experiments) {
    for (const auto& entry : experiment.parameters) {
      if (index_of(parameters_, entry.first) < 0) parameters_.push_back(entry.first);
    }
  }
}

void Plant::build_vocabulary() {
  for (const std::string& name : arguments_) vocabulary_.add_variable(name);
  for (const Task& task : problem_.tasks) {
    for (const auto& entry : task.memory) vocabulary_.add_variable(entry.first);
  }
  for (const Experiment& experiment : problem_.experiments) {
    for (const auto& entry : experiment.task.memory) vocabulary_.add_variable(entry.first);
  }
  for (const std::string& name : parameters_) vocabulary_.add_variable(name);
  for (const Parameter& parameter : problem_.parameters) vocabulary_.add_variable(parameter.name);
  for (const Output& output : problem_.outputs) vocabulary_.add_variable(output.name);
  for (int index = 0; index < std::ssize(gp_parts_); ++index) {
    vocabulary_.add_gp(parts_[gp_parts_[index]].name, index, gp(gp_parts_[index]).features);
  }
  vocabulary_.add_functions(problem_.functions);
  for (std::size_t index = 0; index < problem_.tables.size(); ++index) {
    const std::string place = where(fmt::format("table[{}]", index));
    const LookupTable table = load_lookup_table(problem_.tables[index], place, notes_);
    vocabulary_.add_table({table.name, place}, table.xs, table.ys);
  }
  for (std::size_t index = 0; index < problem_.networks.size(); ++index) {
    add_network(problem_.networks[index], where(fmt::format("network[{}]", index)), vocabulary_);
  }
  for (const auto& [head, body] : problem_.define) vocabulary_.define(head, {body, where("define." + head)});
  if (problem_.step && !vocabulary_.is_taken("step")) {
    vocabulary_.define("step", {fmt::format("{}", *problem_.step), where("step")});
  }
  for (const State& state : problem_.states) {
    const std::string name = "estimate_" + state.name;
    estimate_names_.push_back(vocabulary_.is_taken(name) ? "" : name);
    if (!estimate_names_.back().empty()) vocabulary_.add_variable(name);
  }
  vocabulary_.validate();
}

void Plant::choose_filter() {
  const auto has_estimate = [&](const std::string& text) {
    return std::ranges::any_of(estimate_names_,
                               [&](const std::string& name) { return !name.empty() && expr::mentions(text, name); });
  };
  const auto observes = [&](const Task& task) {
    return std::ranges::any_of(task.control | std::views::values, has_estimate) ||
           std::ranges::any_of(task.memory | std::views::values, has_estimate, &Memory::next) ||
           std::ranges::any_of(task.require, has_estimate) ||
           (task.mpc && (std::ranges::any_of(task.mpc->cost, has_estimate) ||
                         std::ranges::any_of(task.mpc->terminal, has_estimate) ||
                         std::ranges::any_of(task.mpc->keep, has_estimate)));
  };
  needs_filter_ = !steps_stand_alone() || !problem_.log_initial.empty() ||
                  std::ranges::any_of(problem_.define | std::views::values, has_estimate) ||
                  std::ranges::any_of(problem_.tasks, observes) ||
                  std::ranges::any_of(problem_.experiments, observes, &Experiment::task);
  if (needs_filter_ && !fits_filter()) {
    throw InputError(
        where(""),
        fmt::format("with parameters, hidden states, outputs, an observer or held = false, the limits are {} states, "
                    "{} outputs, {} parameters and {} GPs",
                    kMaxFilterStates, kMaxFilterStates, kMaxParameters, kMaxFilterGps),
        "split the plant into parts that do not act on one another");
  }
  if (needs_filter_ || gp_parts_.empty()) return;
  // A run's steps then do not show g + w one by one, and nor do those of a log with echoes.
  const bool has_unclear_runs = !problem_.experiments.empty() && (has_sensors() || gp_parts_.back() >= state_count());
  const bool has_echoes =
      std::ranges::any_of(std::views::iota(0, state_count()), [&](int state) { return is_echo(state); });
  needs_filter_ = (has_unclear_runs || has_echoes) && fits_filter();
  if (needs_filter_ || !has_unclear_runs) return;
  warnings_.push_back(fmt::format(
      "the plant is past the filter's limits of {} states and {} GPs, so each step of a run counts as a measurement of "
      "its own, "
      "which can overstate what runs teach. Try: selecting again with the runs' logs before relying on the result.",
      kMaxFilterStates, kMaxFilterGps));
}

bool Plant::steps_stand_alone() const {
  return problem_.parameters.empty() && problem_.outputs.empty() && !has_hidden_states() &&
         std::ranges::none_of(gp_parts_, [&](int part) { return follows(part); });
}

bool Plant::fits_filter() const {
  return state_count() <= kMaxFilterStates && std::ssize(problem_.outputs) <= kMaxFilterStates &&
         std::ssize(problem_.parameters) <= kMaxParameters && std::ssize(gp_parts_) <= kMaxFilterGps;
}

bool Plant::follows(int part) const {
  return part >= state_count() && !problem_.unknowns[part - state_count()].held && has_rates();
}

bool Plant::is_echo(int state) const {
  return std::ranges::any_of(problem_.data, [&](const DataSource& source) {
    const auto column = [&](const std::string& name) {
      return source.columns.contains(name) ? source.columns.at(name) : Column{name};
    };
    const Column own = column(sensors_[state].name);
    return own.lag > 0 && std::ranges::any_of(sensors_, [&](const State& other) {
             const Column read = column(other.name);
             return other.sensor_std != 0.0 && read.header == own.header && read.lag == 0 &&
                    read.derivative == own.derivative;
           });
  });
}

void Plant::check_varied_constants() {
  std::vector<std::string> constants;
  for (const auto& entry : problem_.define) {
    if (expr::is_identifier(entry.first)) constants.push_back(entry.first);
  }
  for (std::size_t task = 0; task < problem_.tasks.size(); ++task) {
    for (const auto& entry : problem_.tasks[task].vary) {
      const std::string& name = entry.first;
      const std::string place = where(fmt::format("task[{}].vary.{}", task, name));
      if (index_of(constants, name) < 0) {
        throw InputError(place, expr::quote(name) + " is not a constant of [define]",
                         constants.empty() ? "give its nominal value there" : expr::suggest(name, constants));
      }
      expr::Graph graph(1);
      compile_expression(vocabulary_, {{}, false, "vary only a constant, such as mass = 0.5"}, {name, place}, graph);

      expr::Scope scope{{{name, expr::Graph::variable(0)}}};
      for (const std::string& argument : arguments_) scope.values[argument] = expr::Graph::variable(0);
      for (const Parameter& parameter : problem_.parameters) scope.values[parameter.name] = expr::Graph::variable(0);
      bool is_used = compile_equations(*this, scope, graph).mentions.contains(name) || !problem_.outputs.empty();
      for (int index = 0; index < part_count() && !is_used; ++index) {
        is_used = parts_[index].truth &&
                  compile_expression(vocabulary_, scope, truth_source(index), graph).mentions.contains(name);
      }
      if (is_used) continue;
      warnings_.push_back(fmt::format(
          "{}: the plant's equations do not use {}, so varying it changes nothing. Try: using it in a `known` or "
          "`rate`; control laws and constraints keep its nominal value.",
          place, expr::quote(name)));
    }
  }
}

void Plant::find_what_is_measured() {
  std::vector<bool> is_observed(state_count(), needs_filter_);
  for (int index = 0; index < part_count(); ++index) {
    bool is_used = false;
    for (int state = 0; state < state_count(); ++state) {
      const bool reaches = index < state_count() ? index == state : step_.uses[state][argument_of(index)];
      is_used = is_used || reaches;
      if (reaches && parts_[index].gp) is_observed[state] = true;
    }
    if (is_used) continue;
    throw InputError(where(part_key(index)), "no equation uses the unknown " + expr::quote(parts_[index].name),
                     "use it by its name in some state's `rate` or `known`, or remove it");
  }
  for (int state = 0; state < state_count(); ++state) {
    if (is_observed[state]) observed_states_.push_back(state);
  }
  for (int argument = 0; argument <= time_argument(); ++argument) {
    if (index_of(coordinates_, arguments_[argument]) >= 0 || (needs_filter_ && argument < state_count()) ||
        std::ranges::any_of(observed_states_, [&](int state) -> bool { return step_.uses[state][argument]; })) {
      recorded_.push_back(arguments_[argument]);
    }
  }
}

const Gp& Plant::gp(int part) const {
  const std::optional<Gp>& gp = parts_[part].gp;
  if (!gp) throw Error("a state without a GP was asked for one");
  return *gp;
}

std::string Plant::part_key(int part) const {
  return part < state_count() ? fmt::format("state[{}]", part) : fmt::format("unknown[{}]", part - state_count());
}

bool Plant::has_rates() const {
  return std::ranges::any_of(parts_, [](const State& state) { return !state.rate.empty(); });
}

bool Plant::has_sensors() const {
  return std::ranges::any_of(sensors_, [](const State& state) { return state.sensor_std != 0.0; });
}

std::vector<std::string> Plant::readings() const {
  std::vector<std::string> names;
  for (const State& sensor : sensors_) {
    if (!sensor.hidden) names.push_back(sensor.name);
  }
  return names;
}

std::vector<std::string> Plant::judged_names() const {
  std::vector<std::string> names;
  std::ranges::transform(sensors_, std::back_inserter(names), &State::name);
  std::ranges::transform(problem_.parameters, std::back_inserter(names), &Parameter::name);
  return names;
}

std::vector<double> Plant::given_sensor_stds() const {
  std::vector<double> stds;
  stds.reserve(sensors_.size());
  for (const State& state : sensors_) stds.push_back(state.sensor_std.value_or(0));
  return stds;
}

std::vector<double> Plant::setting(std::span<const double> point) const {
  std::vector<double> values(arguments_.size());
  for (int state = 0; state < state_count() && !problem_.tasks.empty(); ++state) {
    values[state] = problem_.tasks[0].initial.at(variables_[state]).first;
  }
  for (std::size_t index = 0; index < point.size(); ++index)
    values[index_of(variables_, coordinates_[index])] = point[index];
  return values;
}

double Plant::wrapped(int variable, double value) const {
  const std::optional<double> period = variable < state_count() ? parts_[variable].period : std::nullopt;
  if (!period) return value;
  const auto [low, high] = bounds(variables_[variable]);
  return value - (*period * std::round((value - std::midpoint(low, high)) / *period));
}

Bounds Plant::bounds(const std::string& variable) const {
  return problem_.design && goal().bounds.contains(variable) ? goal().bounds.at(variable) : Bounds{};
}

const DesignGoal& Plant::goal() const {
  if (!problem_.design) {
    throw InputError(
        where(""), "there is no [design] table",
        "add one with delta = 0.05 and, unless there are experiments, bounds = { x = [lo, hi] } for every feature");
  }
  return *problem_.design;
}

expr::Source Plant::equation_source(int state) const {
  const bool has_rate = !parts_[state].rate.empty();
  return {has_rate ? parts_[state].rate : parts_[state].known,
          where(part_key(state) + (has_rate ? ".rate" : ".known"))};
}

expr::Source Plant::truth_source(int part) const {
  const std::string place = where(part_key(part) + ".truth");
  const std::optional<std::string>& truth = parts_[part].truth;
  if (!truth) {
    throw InputError(
        place,
        fmt::format("{} '{}' has a gp but no truth", part < state_count() ? "state" : "unknown", parts_[part].name),
        "add truth = \"...\" with the true unknown part, or use `dsml evaluate`, which needs none");
  }
  return {*truth, place};
}

expr::Formula Plant::truth_at_design(int part) const {
  return {vocabulary_, coordinates_, truth_source(part),
          "a measurement fixes only the features of the GPs, so add it to some gp.features and to design.bounds"};
}

void Plant::require_domains(std::vector<double> arguments, const std::string& where, const std::string& when) const {
  arguments.resize(arguments_.size());
  const std::vector<double> registers = step_.evaluator.run(arguments);
  const std::optional<expr::DomainFault> fault = step_.evaluator.domain_fault(registers);
  for (int state = 0; fault && state < state_count(); ++state) {
    if (std::isfinite(step_.evaluator.value(registers, state))) continue;
    throw InputError(where,
                     fmt::format("the step of {} takes {} {}, under {}", expr::quote(parts_[state].name), fault->cause,
                                 when, expr::quote(equation_source(state).text)),
                     fault->remedy + "; a noisy reading, or a stage within a step, can lie a little outside");
  }
}

std::string Plant::where(const std::string& key) const {
  // A key that was left out is reported at the table that lacks it.
  std::string known = key;
  while (!known.empty() && !problem_.lines.contains(known)) {
    const std::size_t cut = known.find_last_of(".[");
    known.resize(cut == std::string::npos ? 0 : cut);
  }
  if (problem_.file.empty()) return key.empty() ? "problem" : key;
  const int line = known.empty() ? 1 : problem_.lines.at(known);
  return fmt::format("{}:{}{}{}", problem_.file, line, key.empty() ? "" : ": ", key);
}

}  // namespace dsml::engine
