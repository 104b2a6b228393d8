#include "host/plant/validate.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

#include "host/expr/names.hpp"
#include "host/gp/kernel.hpp"
#include "host/io/text.hpp"

namespace dsml::engine {
namespace {

using expr::quote;
using Names = std::vector<std::string>;

/// Squares and inverse squares of a scale must stay far from overflow.
constexpr double kLargestScale = 1e50;
constexpr double kWidestLogNormal = 10;

/// Kernels whose names are a letter apart are different models, so only another name for the same one is offered.
std::string kernel_hint(const std::string& given, const Names& known) {
  std::string name = io::lower_case(given);
  std::erase_if(name, [](char letter) { return std::isalnum(static_cast<unsigned char>(letter)) == 0; });
  if (name.ends_with("kernel")) name.resize(name.size() - std::string_view("kernel").size());
  const std::map<std::string, std::string> others = {{"gaussian", "se"},
                                                     {"squaredexponential", "se"},
                                                     {"sqexp", "se"},
                                                     {"expquad", "se"},
                                                     {"rationalquadratic", "rq"},
                                                     {"ratquad", "rq"},
                                                     {"expsinesquared", "periodic"},
                                                     {"dotproduct", "linear"},
                                                     {"bias", "constant"}};
  if (others.contains(name)) name = others.at(name);
  return index_of(known, name) >= 0 ? fmt::format("did you mean {}?", quote(name)) : expr::list_choices(known);
}

class Validator {
 public:
  explicit Validator(const Plant& plant) : plant_(plant), problem_(plant.problem()) {}

  void run() const {
    check_variables();
    if (problem_.step) positive("step", *problem_.step);
    require(problem_.substeps >= 1, "substeps", "a step needs at least one substep", "give 1 or more");
    at_most("substeps", problem_.substeps, kMaxSubsteps, "substeps");
    for (int state = 0; state < plant_.state_count(); ++state) check_state(state);
    for (int part = 0; part < plant_.part_count(); ++part) check_part(part);
    for (int index = 0; index < std::ssize(problem_.parameters); ++index) check_parameter(index);
    for (int source = 0; source < std::ssize(problem_.data); ++source) check_source(source);
    for (const auto& [name, initial] : problem_.log_initial) {
      one_of("data.initial." + name, name, state_names(), "state");
      check_initial("data.initial." + name, initial);
    }
    at_most("task", std::ssize(problem_.tasks), kMaxTasks, "tasks");
    for (int task = 0; task < std::ssize(problem_.tasks); ++task) check_task(task);
    at_most("experiment", std::ssize(problem_.experiments), kMaxTasks, "experiments");
    for (int index = 0; index < std::ssize(problem_.experiments); ++index) check_experiment(index);
    if (problem_.design) check_goal(*problem_.design);
  }

 private:
  void require(bool holds, const std::string& key, const std::string& why, const std::string& remedy) const {
    if (!holds) throw InputError(plant_.where(key), why, remedy);
  }

  void at_most(const std::string& key, std::int64_t count, int limit, const std::string& what) const {
    require(count <= limit, key, fmt::format("{} {} is more than the limit of {}", count, what, limit), "use fewer");
  }

  void one_of(const std::string& key, const std::string& name, const Names& known, const std::string& what) const {
    if (index_of(known, name) < 0) {
      require(false, key, fmt::format("unknown {} {}", what, quote(name)), expr::suggest(name, known));
    }
  }

  void positive(const std::string& key, double value) const {
    require(value > 0, key, fmt::format("{} is not positive", value), "give a value above 0");
    require(value >= 1 / kLargestScale && value <= kLargestScale, key,
            fmt::format("{} is outside the limits of 1e-50 to 1e50", value), "change the units");
  }

  void probability(const std::string& key, double value, const std::string& example) const {
    require(value > 0 && value < 1, key, fmt::format("{} is outside (0, 1)", value),
            "give a probability strictly between 0 and 1, such as " + example);
  }

  void interval(const std::string& key, double low, double high) const {
    require(kernels::is_tame(low) && kernels::is_tame(high), key, "the bounds are not finite",
            "give two ordinary numbers");
    require(low <= high, key, fmt::format("the bounds [{}, {}] are reversed", low, high),
            fmt::format("write [{}, {}]", high, low));
  }

  void new_name(const std::string& key, const std::string& name, std::set<std::string>& taken) const {
    require(expr::is_identifier(name), key, quote(name) + " cannot be used in an expression",
            "use letters, digits and _, and do not start with a digit");
    require(name != "t" && name != "pi", key, quote(name) + " is built in", "choose another name");
    require(taken.insert(name).second, key,
            quote(name) + " is the name of another state, input, output, unknown, memory or parameter",
            "rename one of them");
  }

  void check_variables() const {
    require(!problem_.states.empty(), "", "there is no [[state]]",
            "add one for each entry of x; `dsml init` writes an example");
    at_most("state", std::ssize(plant_.variables()), kMaxVariables, "states and inputs");
    std::set<std::string> taken;
    for (int index = 0; index < std::ssize(plant_.variables()); ++index) {
      const int input = index - plant_.state_count();
      new_name(input < 0 ? fmt::format("state[{}].name", index) : fmt::format("inputs[{}]", input),
               plant_.variables()[index], taken);
    }
    at_most("unknown", std::ssize(problem_.unknowns), kMaxVariables, "unknowns");
    for (int part = plant_.state_count(); part < plant_.part_count(); ++part) {
      new_name(plant_.part_key(part) + ".name", plant_.part(part).name, taken);
    }
    for (int index = 0; const Parameter& parameter : problem_.parameters) {
      new_name(fmt::format("parameter[{}].name", index++), parameter.name, taken);
    }
    for (int index = 0; const Output& output : problem_.outputs) {
      deviation(fmt::format("output[{}].sensor_std", index), output.sensor_std);
      new_name(fmt::format("output[{}].name", index++), output.name, taken);
    }
  }

  [[nodiscard]] Names state_names() const {
    return {plant_.variables().begin(), plant_.variables().begin() + plant_.state_count()};
  }

  void check_parameter(int index) const {
    const auto& [name, prior, truth, each_run] = problem_.parameters[index];
    const std::string key = fmt::format("parameter[{}].prior", index);
    if (prior.law == Prior::Law::kUniform) interval(key, prior.first, prior.second);
    if (prior.law == Prior::Law::kLogNormal) {
      require(prior.first != 0, key, "the median is 0", "give the parameter's typical value, or use a normal prior");
      require(prior.second <= kWidestLogNormal, key,
              fmt::format("a std of {} in the logarithm is no belief at all", prior.second),
              "give it as a share, such as 0.3 for about 30%");
    }
    require(kernels::is_tame(prior.first) && kernels::is_tame(prior.second) && kernels::is_tame(truth.value_or(0)), key,
            "a value is not finite", "give ordinary numbers");
    require(prior.second > (prior.law == Prior::Law::kUniform ? prior.first : 0), key, "the prior has no width",
            fmt::format("widen it, or move {} to [define] if it is known", name));
  }

  void check_features(const std::string& key, const Names& features, const Names& known) const {
    at_most(key, std::ssize(features), kernels::kMaxFeatures, "features");
    std::set<std::string> seen;
    for (const std::string& name : features) {
      one_of(key, name, known, "feature");
      require(seen.insert(name).second, key, quote(name) + " is listed twice", "remove one");
    }
  }

  void per_feature(const std::string& key, const std::vector<double>& values, std::size_t features) const {
    require(values.empty() || values.size() == features, key,
            fmt::format("there are {} values for {} feature(s)", values.size(), features),
            "give one for each feature, in their order");
    for (const double value : values) positive(key, value);
  }

  void check_angles(const std::string& key, const KernelTerm& term, const Gp& gp) const {
    constexpr double kPeriodTolerance = 1e-3;
    require(!gp.angles.contains(term.times), key + ".times",
            fmt::format("{} has a period, and a multiple of it has none", quote(term.times)),
            "make it a feature of the term instead");
    const Names& names = term.features.empty() ? gp.features : term.features;
    for (std::size_t axis = 0; axis < names.size(); ++axis) {
      if (!gp.angles.contains(names[axis])) continue;
      require(family_of(term) != Family::kLinear, key + ".kernel",
              fmt::format("{} has a period, and a linear term in it has none", quote(names[axis])),
              "list the term's features without it");
      const double cycles = term.periods.empty() ? 1 : gp.angles.at(names[axis]) / term.periods[axis];
      require(std::fabs(cycles - std::round(cycles)) <= kPeriodTolerance * cycles, key + ".periods",
              fmt::format("the period along {} does not divide that state's own", quote(names[axis])),
              "give the state's period over a whole number, or leave periods out");
    }
  }

  void check_term(const std::string& key, const KernelTerm& term, const Gp& gp) const {
    Names kernels = family_names();
    kernels.insert(kernels.end(), {"rbf", "auto"});
    require(index_of(kernels, term.kernel) >= 0, key + ".kernel", "unknown kernel " + quote(term.kernel),
            kernel_hint(term.kernel, kernels));
    check_features(key + ".features", term.features, gp.features);
    const std::size_t features = term.features.empty() ? gp.features.size() : term.features.size();
    per_feature(key + ".lengthscales", term.lengthscales, features);
    per_feature(key + ".periods", term.periods, features);
    if (term.signal_std) positive(key + ".signal_std", *term.signal_std);
    if (term.alpha) positive(key + ".alpha", *term.alpha);
    require(!term.alpha || family_of(term) == Family::kRq, key + ".alpha", "only the rq kernel has an alpha",
            "remove it, or set kernel = \"rq\"");
    require(term.periods.empty() || family_of(term) == Family::kPeriodic, key + ".periods",
            "only the periodic kernel has periods", "remove them, or set kernel = \"periodic\"");
    require(term.lengthscales.empty() || family_of(term) != Family::kConstant, key + ".lengthscales",
            "the constant kernel has no lengthscales", "give it signal_std alone");
    if (!term.times.empty()) {
      require(index_of(gp.features, term.times) >= 0, key + ".times",
              quote(term.times) + " is not one of the GP's features", "add it to gp.features");
    }
    check_angles(key, term, gp);
    if (term.centres.empty()) return;
    require(family_of(term) == Family::kLinear, key + ".centres", "only the linear kernel has centres",
            "remove them, or set kernel = \"linear\"");
    require(term.centres.size() == features && std::ranges::all_of(term.centres, kernels::is_tame), key + ".centres",
            fmt::format("there must be a finite number for each of the {} features", features), "give one for each");
  }

  void deviation(const std::string& key, std::optional<double> value) const {
    if (value.value_or(0) == 0) return;
    require(value > 0, key, fmt::format("{} is not a standard deviation", value.value_or(0)), "give 0 or more");
    positive(key, value.value_or(0));
  }

  void check_state(int index) const {
    const State& state = problem_.states[index];
    const std::string key = plant_.part_key(index);
    require(state.rate.empty() || state.known.empty(), key + ".rate", "the state has both `known` and `rate`",
            "keep `rate` for its derivative, or `known` for its next value");
    require(state.rate.empty() || problem_.step, key + ".rate", "a rate needs the time of one step",
            "add a line such as step = 0.05 at the top of the file, before any [table]");
    deviation(key + ".sensor_std", state.sensor_std);
    require(!state.hidden || state.sensor_std == 0.0, key + ".sensor_std", "a hidden state has no sensor",
            "remove sensor_std or hidden; a sensor that reads a function of the states is an [[output]]");
    if (state.period) positive(key + ".period", *state.period);
  }

  void check_part(int index) const {
    const State& state = plant_.part(index);
    const std::string key = plant_.part_key(index);
    deviation(key + ".noise_std", state.noise_std);
    if (!state.gp) return;
    const Gp& gp = *state.gp;
    require(!gp.terms.empty(), key + ".gp.terms", "there are no terms", "list at least one kernel");
    require(!gp.features.empty(), key + ".gp.features", "there are no features",
            "list the states and inputs that g depends on");
    check_features(key + ".gp.features", gp.features, plant_.variables());
    at_most(key + ".gp.terms", std::ssize(gp.terms), kMaxTerms, "terms");
    for (std::size_t term = 0; term < gp.terms.size(); ++term) {
      const bool listed = gp.terms.size() > 1 || problem_.lines.contains(key + ".gp.terms");
      check_term(listed ? fmt::format("{}.gp.terms[{}]", key, term) : key + ".gp", gp.terms[term], gp);
    }
  }

  void check_source(int index) const {
    const DataSource& source = problem_.data[index];
    const auto key = [&](const std::string& name) {
      const std::string own = fmt::format("data.files[{}].{}", index, name);
      return problem_.lines.contains(own) ? own : "data." + name;
    };
    if (source.step) positive(key("step"), *source.step);
    require(!source.step || source.time, key("step"), "a step needs time stamps",
            "add time = \"...\" with the header of the time column");
    require(source.time_scale > 0 && kernels::is_tame(source.time_scale), key("time"), "the scale is not positive",
            "give the length of the column's unit, such as scale = 0.001 for milliseconds");
    Names mappable = plant_.arguments();
    for (const State& sensor : plant_.sensors()) mappable.push_back(sensor.name + "_next");
    for (const Output& output : problem_.outputs) mappable.push_back(output.name);
    for (const auto& [name, column] : source.columns) {
      one_of(key("columns." + name), name, mappable, "state or input");
      require(column.lag >= 0 && column.lag <= kMaxLag, key("columns." + name),
              fmt::format("a lag of {} is outside the limits of 0 to {}", column.lag, kMaxLag),
              "count steps back in time, such as lag = 1");
      require(column.scale != 0 && kernels::is_tame(column.scale) && kernels::is_tame(column.offset),
              key("columns." + name), "the scale is 0, or it or the offset is not finite", "correct it");
      require(!column.derivative || source.time || problem_.step, key("columns." + name), "a derivative needs the time",
              "add time = \"...\" to [data], or step at the top of the file if each row is one step");
    }
  }

  void check_initial(const std::string& key, const Initial& initial) const {
    if (!initial.first_expression.empty() || !initial.second_expression.empty()) {
      require(key.starts_with("experiment") || key.starts_with("data"), key, "expected a number",
              "write it without quotes, like 0.5");
      return;
    }
    if (initial.law == Initial::Law::kUniform) interval(key, initial.first, initial.second);
    require(kernels::is_tame(initial.first) && kernels::is_tame(initial.second), key, "the value is not finite",
            "give an ordinary number");
    require(initial.law != Initial::Law::kNormal || initial.second >= 0, key, "the standard deviation is negative",
            "write [mean, std] with std >= 0");
  }

  void check_window(const std::string& key, const Task& task, int place, Window window) const {
    require(place >= 0 && place < std::ssize(task.require), key, "there is a window but no such constraint",
            "count the constraints from 0");
    const int from = window.from.value_or(0);
    require(from >= 0 && window.to.value_or(0) >= 0, key, "a step is negative", "count steps from 0");
    require(from <= window.to.value_or(from), key, "`from` is after `to`", "swap them");
    require(from <= task.horizon, key + ".from",
            fmt::format("step {} is past the horizon of {}, so the constraint is never checked", from, task.horizon),
            "count in steps, or lengthen the horizon");
  }

  void check_task(int index) const {
    const Task& task = problem_.tasks[index];
    const std::string key = fmt::format("task[{}]", index);
    for (int other = 0; other < index; ++other) {
      if (problem_.tasks[other].name == task.name) {
        require(false, key + ".name", "two tasks are called " + quote(task.name), "rename one");
      }
    }
    check_rollout(key, task, {});
    require(!task.require.empty(), key + ".require", "the task has no constraint, so it cannot fail",
            "add one such as \"abs(x) <= 1\"");
  }

  void check_experiment(int index) const {
    const Experiment& experiment = problem_.experiments[index];
    const std::string& name = experiment.task.name;
    const std::string key = fmt::format("experiment[{}]", index);
    const auto is_control = [](unsigned char letter) { return letter < ' '; };
    require(!name.empty() && name.front() != ' ' && name.back() != ' ' && std::ranges::none_of(name, is_control),
            key + ".name", quote(name) + " would not survive in a table of runs",
            "give a name of one line, without spaces at its ends");
    for (int other = 0; other < index; ++other) {
      require(problem_.experiments[other].task.name != name, key + ".name", "two experiments are called " + quote(name),
              "rename one");
    }
    require(experiment.task.vary.empty(), key + ".vary", "an experiment cannot vary constants", "remove it");
    at_most(key + ".parameters", std::ssize(experiment.parameters), kMaxVariables, "parameters");
    for (const auto& [parameter, bounds] : experiment.parameters) {
      const std::string place = fmt::format("{}.parameters.{}", key, parameter);
      require(parameter != "experiment", place, "a table of runs has a column of that name", "choose another");
      interval(place, bounds.low, bounds.high);
    }
    check_rollout(key, experiment.task, parameters_of(experiment));
  }

  void check_mpc(const std::string& key, const Task& task, const Mpc& mpc) const {
    require(task.control.size() < problem_.inputs.size(), key, "every input has a control law, so it has none to set",
            "remove the control law of each input that the MPC should set");
    require(mpc.steps >= 1, key + ".steps", "it predicts no step", "give 1 or more");
    at_most(key + ".steps", mpc.steps, kMaxMpcSteps, "steps");
    require(mpc.iterations >= 1, key + ".iterations", "it makes no iteration", "give 1 or more");
    at_most(key + ".iterations", mpc.iterations, kMaxMpcSteps, "iterations");
    require(!mpc.cost.empty() || !mpc.terminal.empty(), key, "there is nothing to minimise",
            R"(add cost = ["x - 1", "0.1*u"], whose squares are summed)");
    at_most(key, std::ssize(mpc.cost) + std::ssize(mpc.terminal) + std::ssize(mpc.keep), kMaxMpcSteps,
            "costs and constraints");
    positive(key + ".penalty", mpc.penalty);
    for (const auto& [name, bounds] : mpc.limits) {
      const std::string place = fmt::format("{}.limits.{}", key, name);
      one_of(place, name, problem_.inputs, "input");
      require(!task.control.contains(name), place, quote(name) + " has a control law, so the MPC does not set it",
              "put clamp(..., lo, hi) around that law");
      interval(place, std::max(bounds.low, -kernels::kDivergence), std::min(bounds.high, kernels::kDivergence));
    }
  }

  void check_rollout(const std::string& key, const Task& task, const Names& parameters) const {
    require(task.horizon >= 1, key + ".horizon", fmt::format("a horizon of {} has no steps", task.horizon),
            "give 1 or more");
    at_most(key + ".horizon", task.horizon, kMaxHorizon, "steps");
    const Names states = state_names();
    for (const auto& [name, initial] : task.initial) {
      one_of(fmt::format("{}.initial.{}", key, name), name, states, "state");
      check_initial(fmt::format("{}.initial.{}", key, name), initial);
    }
    for (const std::string& name : states) {
      require(task.initial.contains(name), key + ".initial", "there is no initial value for " + quote(name),
              fmt::format("add {} = 0", name));
    }
    for (const auto& entry : task.control) {
      one_of(fmt::format("{}.control.{}", key, entry.first), entry.first, problem_.inputs, "input");
    }
    for (const std::string& name : problem_.inputs) {
      require(task.mpc || task.control.contains(name), key + ".control", "there is no control law for " + quote(name),
              fmt::format("add control.{} = \"...\", or an mpc", name));
    }
    if (task.mpc) check_mpc(key + ".mpc", task, *task.mpc);
    at_most(key + ".memory", std::ssize(task.memory), kMaxVariables, "memories");
    for (const auto& [name, law] : task.vary) check_initial(fmt::format("{}.vary.{}", key, name), law);
    for (const auto& [place, window] : task.windows) {
      check_window(fmt::format("{}.require[{}]", key, place), task, place, window);
    }
    std::set<std::string> taken(plant_.arguments().begin(), plant_.arguments().end());
    for (const Parameter& parameter : problem_.parameters) taken.insert(parameter.name);
    for (const Output& output : problem_.outputs) taken.insert(output.name);
    for (const std::string& name : parameters) new_name(fmt::format("{}.parameters.{}", key, name), name, taken);
    for (const auto& [name, memory] : task.memory) {
      new_name(fmt::format("{}.memory.{}", key, name), name, taken);
      check_initial(fmt::format("{}.memory.{}", key, name), memory.initial);
    }
  }

  void check_goal(const DesignGoal& goal) const {
    probability("design.delta", goal.delta, "0.05");
    probability("design.confidence", goal.confidence, "0.95");
    require(goal.max_points >= 0, "design.max_points", "the number of points is negative", "give 0 or more");
    at_most("design.max_points", goal.max_points, kMaxPoints, "points");
    for (const auto& [name, bounds] : goal.bounds) {
      one_of("design.bounds." + name, name, plant_.variables(), "feature");
      interval("design.bounds." + name, bounds.low, bounds.high);
    }
    if (!problem_.experiments.empty()) {
      check_goal_of_runs(goal);
      return;
    }
    require(!goal.risk, "design.risk", "there are no runs to take a risk", "add an [[experiment]], or remove it");
    for (const std::string& name : plant_.coordinates()) {
      require(goal.bounds.contains(name) || plant_.has_hidden_states(), "design.bounds",
              "there are no bounds for the feature " + quote(name), fmt::format("add {} = [lo, hi]", name));
    }
  }

  void check_goal_of_runs(const DesignGoal& goal) const {
    if (goal.risk) probability("design.risk", *goal.risk, "0.01");
    const std::string why = "it is for points, and a problem with experiments has runs instead";
    require(goal.require.empty(), "design.require", why, "move it into each experiment's `require`");
    require(goal.cost.empty(), "design.cost", why, "give each experiment its `cost`");
    require(goal.candidates.empty(), "design.candidates", why, "remove it, or the experiments");
    require(goal.repeats, "design.repeats", why, "remove it, or the experiments");
  }

  const Plant& plant_;
  const Problem& problem_;
};

}  // namespace

void validate(const Plant& plant) { Validator(plant).run(); }

}  // namespace dsml::engine
