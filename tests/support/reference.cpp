#include "tests/support/reference.hpp"

#include <cmath>
#include <map>
#include <numbers>

#include "host/backend/cpu/run_lists.hpp"

namespace dsml::test {
namespace {

using expr::Node;
using kernels::Family;
using kernels::Purpose;
using Vector = std::vector<double>;
using Names = std::map<std::string, double>;
using Precise = std::vector<long double>;

class DenseGp {
 public:
  DenseGp(std::vector<std::string> features, const engine::Process& given)
      : features_(std::move(features)),
        terms_(given.kernel.terms),
        noise_variance_(given.noise_variance),
        links_(given.data.noise.links) {
    const Vector& added = given.data.noise.variances;
    for (int row = 0; row < given.data.rows(); ++row) {
      add(given.data.points.row(row), given.data.targets[row], added.empty() ? 0 : added[row]);
    }
  }

  [[nodiscard]] double variance_with(double added) const { return noise_variance_ + added; }

  void add(const Vector& point, double target, double added_variance) {
    variances_.push_back(variance_with(added_variance));
    points_.push_back(point);
    targets_.push_back(target);
    factor_.clear();
  }

  /// The posterior mean and variance of g.
  std::pair<double, double> at(const Vector& point) {
    if (factor_.size() != points_.size()) refactor();
    Precise column;
    for (const Vector& other : points_) column.push_back(covariance(point, other));
    column = solve(column);
    long double mean = 0;
    long double variance = covariance(point, point);
    for (std::size_t row = 0; row < column.size(); ++row) {
      mean += column[row] * whitened_[row];
      variance -= column[row] * column[row];
    }
    return {static_cast<double>(mean), std::max(0.0, static_cast<double>(variance))};
  }

  double draw(const Vector& point, double normal, double added_variance) {
    const auto [mean, variance] = at(point);
    add(point, mean + (std::sqrt(variance + variance_with(added_variance)) * normal), added_variance);
    return targets_.back();
  }

  [[nodiscard]] Vector features(const Names& names) const {
    Vector point;
    for (const std::string& name : features_) point.push_back(names.at(name));
    return point;
  }

 private:
  [[nodiscard]] long double covariance(const Vector& a, const Vector& b) const {
    long double total = 0;
    for (const kernels::Term& term : terms_) {
      long double squared = 0;
      long double product = 0;
      for (int axis = 0; axis < term.axes; ++axis) {
        const long double first = a[term.feature[axis]];
        const long double second = b[term.feature[axis]];
        const long double lengthscale = 1.0L / term.scale[axis];
        long double distance = first - second;
        if (term.frequency[axis] != 0) {
          const long double period = std::numbers::pi / term.frequency[axis];
          distance = period / std::numbers::pi * std::sin(std::numbers::pi * distance / period);
        }
        squared += distance * distance / lengthscale / lengthscale;
        product += (first - term.centre[axis]) * (second - term.centre[axis]) / lengthscale / lengthscale;
      }
      const long double r3 = std::sqrt(3 * squared);
      const long double r5 = std::sqrt(5 * squared);
      const long double alpha = term.alpha;
      long double shape = term.family == Family::kConstant ? 1 : product;
      if (term.family == Family::kSe || term.family == Family::kPeriodic) shape = std::exp(-squared / 2);
      if (term.family == Family::kMatern32) shape = (1 + r3) * std::exp(-r3);
      if (term.family == Family::kMatern52) shape = (1 + r5 + (5 * squared / 3)) * std::exp(-r5);
      if (term.family == Family::kRq) shape = std::pow(1 + (squared / (2 * alpha)), -alpha);
      total += shape * term.variance * (term.times < 0 ? 1 : a[term.times] * b[term.times]);
    }
    return total;
  }

  [[nodiscard]] Precise solve(Precise column) const {
    for (std::size_t row = 0; row < column.size(); ++row) {
      for (std::size_t before = 0; before < row; ++before) column[row] -= factor_[row][before] * column[before];
      column[row] /= factor_[row][row];
    }
    return column;
  }

  void refactor() {
    for (const Vector& point : points_) {
      Precise row;
      for (std::size_t before = 0; before < factor_.size(); ++before) row.push_back(covariance(point, points_[before]));
      if (!row.empty() && row.size() < links_.size()) row.back() += links_[row.size()];
      row = solve(row);
      long double pivot = covariance(point, point) + variances_[row.size()];
      for (const long double entry : row) pivot -= entry * entry;
      row.push_back(std::sqrt(pivot));
      factor_.push_back(row);
    }
    whitened_ = solve({targets_.begin(), targets_.end()});
  }

  std::vector<std::string> features_;
  std::vector<kernels::Term> terms_;
  double noise_variance_;
  Vector links_;
  Vector variances_;
  std::vector<Vector> points_;
  Vector targets_;
  std::vector<Precise> factor_;
  Precise whitened_;
};

using Gps = std::map<std::string, DenseGp>;

class Interpreter {
 public:
  Interpreter(const engine::Plant& plant, Gps& belief)
      : vocabulary_(plant.vocabulary()), tables_(plant.problem().tables), belief_(belief) {}

  double value(const std::string& text) { return walk(expr::parse_expression({text, ""}), {}); }
  double excess(const std::string& text) { return walk(expr::parse_constraint({text, ""}), {}); }

  Names names;
  std::set<std::string> used;

 private:
  bool holds(const Node& node, const Names& locals) {
    const auto part_holds = [&](const Node& part) { return holds(part, locals); };
    if (node.kind == Node::Kind::kAnd) return std::ranges::all_of(node.children, part_holds);
    if (node.kind == Node::Kind::kOr) return std::ranges::any_of(node.children, part_holds);
    const double difference = walk(node, locals);
    if (node.kind == Node::Kind::kAtMost) return difference <= 0;
    return node.kind == Node::Kind::kLess ? difference < 0 : (difference == 0) == (node.kind == Node::Kind::kEqual);
  }

  double walk(const Node& node, const Names& locals) {
    if (node.name == "if") return walk(node.children[holds(node.children[0], locals) ? 1 : 2], locals);
    Vector x;
    for (const Node& child : node.children) x.push_back(walk(child, locals));
    switch (node.kind) {
      case Node::Kind::kNumber:
        return node.number;
      case Node::Kind::kNegate:
        return -x[0];
      case Node::Kind::kCall:
        return call(node.name, x);
      case Node::Kind::kAnd:
        return std::ranges::max(x);
      case Node::Kind::kOr:
        return std::ranges::min(x);
      case Node::Kind::kChain:
        break;
      case Node::Kind::kName:
        if (locals.contains(node.name)) return locals.at(node.name);
        used.insert(node.name);
        if (names.contains(node.name)) return names.at(node.name);
        return node.name == "pi" ? std::numbers::pi : walk(vocabulary_.definition(node.name)->body, {});
      default:
        return x[0] - x[1];
    }
    for (std::size_t index = 1; index < x.size(); ++index) {
      const kernels::Op op = node.ops[index - 1];
      if (op == kernels::Op::kAdd) x[0] += x[index];
      if (op == kernels::Op::kSubtract) x[0] -= x[index];
      if (op == kernels::Op::kMultiply) x[0] *= x[index];
      if (op == kernels::Op::kDivide) x[0] /= x[index];
      if (op == kernels::Op::kPower) x[0] = std::pow(x[0], x[index]);
    }
    return x[0];
  }

  double call(const std::string& name, const Vector& x) {
    if (name.starts_with("mean_")) return belief_.at(name.substr(5)).at(x).first;
    if (name.starts_with("std_")) return std::sqrt(belief_.at(name.substr(4)).at(x).second);
    if (const expr::Definition* defined = vocabulary_.definition(name)) {
      const std::vector<std::string> parameters = defined->parameters.value_or(std::vector<std::string>{});
      Names locals;
      for (std::size_t index = 0; index < x.size(); ++index) locals[parameters[index]] = x[index];
      return walk(defined->body, locals);
    }
    for (const LookupTable& table : tables_) {
      if (table.name != name) continue;
      double value = table.ys[0];
      for (std::size_t row = 1; row < table.xs.size(); ++row) {
        value += (table.ys[row] - table.ys[row - 1]) *
                 std::clamp((x[0] - table.xs[row - 1]) / (table.xs[row] - table.xs[row - 1]), 0.0, 1.0);
      }
      return value;
    }
    const std::map<std::string, double> known = {{"sin", std::sin(x[0])},
                                                 {"cos", std::cos(x[0])},
                                                 {"exp", std::exp(x[0])},
                                                 {"tanh", std::tanh(x[0])},
                                                 {"abs", std::fabs(x[0])},
                                                 {"max", std::max(x[0], x.back())},
                                                 {"hypot", std::hypot(x[0], x.back())}};
    return name == "clamp" ? std::clamp(x[0], x[1], x[2]) : known.at(name);
  }

  const expr::Vocabulary& vocabulary_;
  const std::vector<LookupTable>& tables_;  ///< only those without a file work
  Gps& belief_;
};

/// The first run draws g + w and notes w. Later runs replay that w on the frozen posterior mean.
class Simulation {
 public:
  Simulation(const Engine& engine, const engine::Processes& plant, kernels::Draws draws)
      : engine_(engine),
        problem_(engine.plant.problem()),
        draws_(draws),
        tasks_(problem_.tasks),
        plans_(engine.plan.tasks) {
    for (int gp = 0; gp < engine.plan.sizes.gp_count; ++gp) {
      const int state = engine.plant.gp_parts()[gp];
      const std::vector<std::string>& features = engine.plant.gp(state).features;
      prior_.try_emplace(engine.plant.part(state).name, features, engine.plan.process(gp));
      world_.try_emplace(engine.plant.part(state).name, features, plant.empty() ? engine.plan.process(gp) : *plant[gp]);
    }
  }

  ReferenceSample run(const engine::Design& design) {
    next_event_ = 0;
    Gps belief = prior_;
    const ReferenceSample runs = make_runs(design, belief);
    for (int point = 0; point < design.sizes().points; ++point) {
      Names names;
      for (std::size_t axis = 0; axis < engine_.plant.coordinates().size(); ++axis) {
        names[engine_.plant.coordinates()[axis]] = design.items[point].values[axis];
      }
      for (int index = 0; index < engine_.plan.sizes.gp_count; ++index) {
        const int part = engine_.plant.gp_parts()[index];
        const auto& sensors = engine_.plan.sensors;
        const double added = sensors ? sensors->variances(index, design.points())[point] : 0;
        DenseGp& gp = belief.at(engine_.plant.part(part).name);
        gp.add(gp.features(names), unknown(part, names, draws_.normal(Purpose::kMeasurement, 0, point, part), added),
               added);
      }
    }
    ReferenceSample result = roll_out({tasks_.size(), Interpreter(engine_.plant, belief)});
    result.run_states = runs.states;
    result.safe = runs.succeeded;
    if (!is_frozen_) {
      for (Event& event : events_) event.value -= world_.at(event.state).at(event.point).first;
    }
    is_frozen_ = true;
    return result;
  }

 private:
  struct Transition {
    int task;
    int step;
    int part;
    Names names;
    double value;
  };

  struct Event {
    std::string state;
    Vector point;
    double value;  ///< g + w, and once frozen, w
    double variance;
  };

  ReferenceSample roll_out(std::vector<Interpreter> tasks) {
    ReferenceSample result{{tasks.size(), std::vector<Vector>{}}, std::vector<bool>(tasks.size(), true), 0, {}};
    long double sum = 0;
    for (int step = 0; step <= std::ranges::max(tasks_, {}, &Task::horizon).horizon; ++step) {
      for (int task = 0; task < std::ssize(tasks); ++task) {
        if (step == 0) start(task, tasks[task]);
        if (step <= tasks_[task].horizon) sum += advance(task, step, tasks[task], result);
      }
    }
    result.loss = static_cast<double>(std::log1p(std::log1p(sum)));
    return result;
  }

  /// Their controllers have the earlier data alone. `belief` then gets every transition.
  ReferenceSample make_runs(const engine::Design& design, Gps& belief) {
    if (design.runs().empty()) return {};
    const kernels::Draws draws = std::exchange(draws_, {backend::seed_of_runs(draws_.seed), draws_.sample});
    tasks_ = engine::Menu(engine_.plant).tasks_of(design);
    plans_ = engine_.plan.schedule(design).runs;
    std::vector<Interpreter> runs(tasks_.size(), Interpreter(engine_.plant, prior_));
    for (int run = 0; run < std::ssize(runs); ++run) {
      const auto& [values, experiment] = design.items[run];
      int slot = 0;
      for (const auto& entry : problem_.experiments[experiment].parameters)
        runs[run].names[entry.first] = values[slot++];
    }
    ReferenceSample result = roll_out(runs);
    const std::vector<backend::Rollout> nominal = backend::rehearse(engine_.plan, design);
    for (const Transition& seen : transitions_) {
      const auto gp =
          static_cast<int>(std::ranges::find(engine_.plant.gp_parts(), seen.part) - engine_.plant.gp_parts().begin());
      const double added =
          engine_.plan.sensors ? engine_.plan.sensors->variances(gp, nominal[seen.task].transitions())[seen.step] : 0;
      const double error = std::sqrt(added) * draws_.normal(Purpose::kMeasurement, seen.task, seen.step, seen.part);
      DenseGp& learner = belief.at(engine_.plant.part(seen.part).name);
      learner.add(learner.features(seen.names), seen.value + error, added);
    }
    draws_ = draws;
    tasks_ = problem_.tasks;
    plans_ = engine_.plan.tasks;
    return result;
  }

  double unknown(int part, const Names& names, double normal, double added_variance = 0) {
    const State& given = engine_.plant.part(part);
    if (!given.gp) return given.noise_std.value_or(0) * normal;
    DenseGp& gp = world_.at(given.name);
    const Vector point = gp.features(names);
    const double variance = gp.variance_with(added_variance);
    if (!is_frozen_)
      return events_.emplace_back(Event{given.name, point, gp.draw(point, normal, added_variance), variance}).value;
    const Event& event = events_[next_event_++];
    return gp.at(point).first + (event.value * std::sqrt(variance / event.variance));
  }

  /// Gives the next value of each state, before its own g and w. The interpreter has the plant's names.
  [[nodiscard]] Names integrate(Interpreter plant) const {
    Names next;
    for (const State& state : problem_.states) {
      next[state.name] = state.rate.empty() ? plant.value(state.known) : plant.names.at(state.name);
    }
    const double start = plant.names.at("t");
    const double length = problem_.step.value_or(0) / problem_.substeps;
    for (int substep = 0; substep < problem_.substeps; ++substep) {
      const Names before = next;
      Names rates;
      for (const auto& [reach, weight] : {std::pair{0.0, 1}, {0.5, 2}, {0.5, 2}, {1.0, 1}}) {
        plant.names["t"] = start + ((substep + reach) / problem_.substeps);
        for (const State& state : problem_.states) {
          if (!state.rate.empty())
            plant.names[state.name] = before.at(state.name) + (reach * length * rates[state.name]);
        }
        for (const State& state : problem_.states) {
          if (!state.rate.empty())
            next[state.name] += weight * length / 6 * (rates[state.name] = plant.value(state.rate));
        }
      }
    }
    return next;
  }

  [[nodiscard]] Interpreter as_sensed(Interpreter interpreter, int task, int step) const {
    int series = engine_.plant.part_count();
    for (int state = 0; state < std::ssize(problem_.states); ++state) {
      if (problem_.states[state].sensor_std == 0.0) continue;
      interpreter.names.at(problem_.states[state].name) +=
          engine_.dataset.sensor_stds[state] * draws_.normal(Purpose::kStep, task, step, series++);
    }
    return interpreter;
  }

  void start(int task, Interpreter& interpreter) const {
    Names& names = interpreter.names;
    int slot = 0;
    const auto draw = [&](const std::string& name, Initial initial) {
      if (!initial.first_expression.empty()) initial.first = interpreter.value(initial.first_expression);
      if (!initial.second_expression.empty()) initial.second = interpreter.value(initial.second_expression);
      names[name] = initial.first;
      if (initial.law == Initial::Law::kUniform) {
        names[name] += (initial.second - initial.first) * draws_.uniform(Purpose::kInitialState, task, 0, slot);
      }
      if (initial.law == Initial::Law::kNormal) {
        names[name] += initial.second * draws_.normal(Purpose::kInitialState, task, 0, slot);
      }
      ++slot;
    };
    for (const State& state : problem_.states) draw(state.name, tasks_[task].initial.at(state.name));
    for (const auto& [name, memory] : tasks_[task].memory) draw(name, memory.initial);
    for (const auto& [name, law] : tasks_[task].vary) draw("varied " + name, law);
  }

  long double advance(int index, int step, Interpreter& interpreter, ReferenceSample& result) {
    const Task& task = tasks_[index];
    Names& names = interpreter.names;
    names["t"] = step;
    Vector& recorded = result.states[index].emplace_back();
    for (const State& state : problem_.states) recorded.push_back(names.at(state.name));
    Interpreter controller = as_sensed(interpreter, index, step);
    for (const auto& [input, law] : task.control) controller.names[input] = names[input] = controller.value(law);

    long double sum = 0;
    for (int constraint = 0; constraint < std::ssize(task.require); ++constraint) {
      interpreter.used.clear();
      const long double excess = interpreter.excess(task.require[constraint]);
      const bool has_input = std::ranges::any_of(
          problem_.inputs, [&](const std::string& input) { return interpreter.used.contains(input); });
      const Window window = task.windows.contains(constraint) ? task.windows.at(constraint) : Window{};
      if (step < window.from.value_or(has_input ? 0 : 1) || step > window.to.value_or(step)) continue;
      if (excess > 0) result.succeeded[index] = false;
      sum += std::exp(excess * backend::kDefaultSharpness *
                      engine_.plan.view().constraint_scale(plans_[index], constraint, step));
    }
    if (step == task.horizon) return sum;
    const auto drawn = [&](int part) {
      const double value = unknown(part, names, draws_.normal(Purpose::kStep, index, step, part));
      if (!problem_.experiments.empty() && engine_.plant.part(part).gp)
        transitions_.push_back({index, step, part, names, value});
      return value;
    };
    Interpreter plant = interpreter;
    for (const auto& entry : task.vary) plant.names[entry.first] = names.at("varied " + entry.first);
    for (int part = engine_.plant.state_count(); part < engine_.plant.part_count(); ++part) {
      plant.names[engine_.plant.part(part).name] = drawn(part);
    }
    Names next = integrate(plant);
    for (int state = 0; state < std::ssize(problem_.states); ++state) next[problem_.states[state].name] += drawn(state);
    for (const auto& [name, memory] : task.memory) next[name] = controller.value(memory.next);
    for (const auto& [name, value] : next) names[name] = value;
    return sum;
  }

  const Engine& engine_;
  const Problem& problem_;
  kernels::Draws draws_;
  std::vector<Task> tasks_;  ///< or the runs, while they are made
  std::vector<kernels::TaskPlan> plans_;
  std::vector<Transition> transitions_;
  Gps prior_;
  Gps world_;
  std::vector<Event> events_;
  std::size_t next_event_ = 0;
  bool is_frozen_ = false;
};

}  // namespace

ReferenceSample reference_sample(const Engine& engine, const backend::Case& samples, std::uint64_t seed,
                                 std::int64_t index, bool with_gradient) {
  const engine::Design& design = samples.design;
  constexpr double kStep = 1e-6;
  Simulation simulation(engine, samples.plant, {seed, samples.first + index});
  ReferenceSample result = simulation.run(design);
  for (std::size_t slot = 0; with_gradient && slot < design.points().size(); ++slot) {
    const auto loss_at = [&](double shift) {
      std::vector<double> moved = design.points();
      moved[slot] += shift * engine.plan.coordinate_scales[slot % engine.plan.coordinate_scales.size()];
      return simulation.run(engine.design(moved)).loss;
    };
    result.gradient.push_back((loss_at(kStep) - loss_at(-kStep)) / (2 * kStep));
  }
  return result;
}

testing::AssertionResult matches_reference(const Engine& engine, const backend::Request& request, std::uint64_t seed,
                                           const backend::Tally& tally) {
  const backend::Case& samples = request.cases.at(0);
  const auto count = static_cast<double>(samples.count);
  double loss = 0;
  Vector gradient(request.gradient ? samples.design.points().size() : 0);
  Vector tasks(engine.plan.tasks.size());
  std::int64_t successes = 0;
  std::int64_t safe = 0;
  for (std::int64_t index = 0; index < samples.count; ++index) {
    const ReferenceSample sample = reference_sample(engine, samples, seed, index, request.gradient);
    loss += sample.loss / count;
    for (std::size_t slot = 0; slot < gradient.size(); ++slot) gradient[slot] += sample.gradient[slot] / count;
    for (std::size_t task = 0; task < tasks.size(); ++task) tasks[task] += sample.succeeded[task] ? 1 / count : 0;
    successes += std::ranges::count(sample.succeeded, false) == 0 ? 1 : 0;
    safe += std::ranges::count(sample.safe, false) == 0 ? 1 : 0;
  }
  const auto differs = [](double found, double expected, double share) {
    return !(std::fabs(found - expected) <= (share * std::fabs(expected)) + 2e-8);
  };
  if (tally.successes() != successes) {
    return testing::AssertionFailure() << tally.successes() << " successes, not " << successes;
  }
  if (tally.about(Question::kSafety).successes() != safe)
    return testing::AssertionFailure() << tally.about(Question::kSafety).successes() << " safe, not " << safe;
  if (differs(tally.loss(), loss, 1e-6)) {
    return testing::AssertionFailure() << "loss " << tally.loss() << ", not " << loss;
  }
  for (int task = 0; task < std::ssize(tasks); ++task) {
    if (differs(tally.task_probability(task), tasks[task], 0)) {
      return testing::AssertionFailure() << "task " << task << " differs";
    }
  }
  for (std::size_t slot = 0; slot < gradient.size(); ++slot) {
    if (differs(tally.gradient()[slot], gradient[slot], 1e-4)) {
      return testing::AssertionFailure() << "gradient " << slot << " is " << tally.gradient()[slot] << ", not "
                                         << gradient[slot];
    }
  }
  return testing::AssertionSuccess();
}

}  // namespace dsml::test
