#include "host/model/plan.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <limits>
#include <utility>

namespace dsml::model {
namespace {

using expr::Value;
using kernels::Op;

/// Keeps the tables of a plan within 32-bit offsets and a few hundred megabytes.
constexpr std::int64_t kMaxTableSize = 30'000'000;

template <class T, class Range>
int append(std::vector<T>& pool, const Range& values) {
  const auto offset = static_cast<int>(pool.size());
  pool.insert(pool.end(), values.begin(), values.end());
  return offset;
}

kernels::Initial lower(const Initial& initial) {
  if (initial.law == Initial::Law::kUniform) {
    return {kernels::Law::kUniform, initial.first, initial.second - initial.first};
  }
  if (initial.law == Initial::Law::kNormal) return {kernels::Law::kNormal, initial.first, initial.second};
  return {kernels::Law::kFixed, initial.first, 0};
}

/// One step of a task as vertices of a graph.
struct TaskGraph {
  TaskGraph(const Plant& plant, int index, Dynamics dynamics)
      : task(plant.problem().tasks[index]), graph(plant.state_count() + static_cast<int>(task.memory.size())) {
    const auto source = [&](const std::string& text, const std::string& key) {
      return expr::Source{text, plant.where(fmt::format("task[{}].{}", index, key))};
    };
    expr::Scope scope{{{"t", graph.time()}}, true, "a control law may use the states, its task's memory and t"};
    int variable = 0;
    for (const State& state : plant.problem().states) scope.values[state.name] = expr::Graph::variable(variable++);
    for (const auto& entry : task.memory) scope.values[entry.first] = expr::Graph::variable(variable++);
    const auto compile = [&](const expr::Source& text) {
      return compile_expression(plant.vocabulary(), scope, text, graph).value;
    };

    const std::vector<std::string>& input_names = plant.problem().inputs;
    for (const std::string& name : input_names) {
      inputs.push_back(compile(source(task.control.at(name), "control." + name)));
    }
    for (std::size_t input = 0; input < inputs.size(); ++input) scope.values[input_names[input]] = inputs[input];
    scope.rule = "a task may use the states, the inputs, its own memory and t";

    for (int state = 0; state < plant.state_count(); ++state) {
      next.push_back(compile(plant.known_source(state)));
      const State& given = plant.problem().states[state];
      if (dynamics == Dynamics::kTruth && (given.gp || given.truth)) {
        next.back() = graph.apply(Op::kAdd, next.back(), compile(plant.truth_source(state)));
      }
    }
    for (const auto& [name, memory] : task.memory) {
      next.push_back(compile(source(memory.next, "memory." + name + ".next")));
    }
    for (const std::string& text : task.require) {
      const expr::Compiled compiled = compile_constraint(
          plant.vocabulary(), scope, source(text, fmt::format("require[{}]", constraints.size())), graph);
      constraints.push_back(compiled.value);
      constraint_starts.push_back(
          std::ranges::any_of(input_names, [&](const std::string& name) { return compiled.mentions.contains(name); })
              ? 0
              : 1);
    }
    for (const int state : plant.gp_states()) {
      std::vector<Value>& values = features.emplace_back();
      for (const std::string& name : plant.gp(state).features) values.push_back(scope.values.at(name));
    }
  }

  const Task& task;
  expr::Graph graph;
  std::vector<Value> inputs;
  std::vector<Value> next;
  std::vector<Value> constraints;
  std::vector<int> constraint_starts;
  std::vector<std::vector<Value>> features;
};

std::vector<int> registers_of(const expr::Program& program, std::vector<Value> values) {
  for (Value& value : values) value = program.registers[value];
  return values;
}

void add_code(const TaskGraph& source, const expr::Program& program, kernels::TaskPlan& task, Plan& plan) {
  std::vector<int> feature_lists;
  feature_lists.reserve(source.features.size());
  for (const std::vector<Value>& values : source.features) {
    feature_lists.push_back(append(plan.integers, registers_of(program, values)));
  }
  task.features = append(plan.integers, feature_lists);

  const int arguments = append(plan.integers, program.arguments);
  std::vector<int> queries;
  std::vector<int> queried_features(plan.gps.size());
  std::vector<kernels::Instruction> code = program.instructions;
  for (int index = 0; index < std::ssize(code); ++index) {
    kernels::Instruction& query = code[index];
    if (query.op == Op::kCall) query.b += arguments;
    if (!kernels::is_query(query.op)) continue;
    queries.push_back(index);
    query.b += arguments;
    const int* listed = &plan.integers[query.b];
    query.c = std::equal(listed, listed + plan.gps[query.a].features, &plan.integers[feature_lists[query.a]]) ? 1 : 0;
    queried_features[query.a] |= query.c;
  }
  task.first_instruction = append(plan.instructions, code);
  task.instruction_count = static_cast<int>(code.size());
  task.queries = append(plan.integers, queries);
  task.query_count = static_cast<int>(queries.size());
  task.queried_features = append(plan.integers, queried_features);
}

void add_task(const Plant& plant, int index, Dynamics dynamics, Plan& plan) {
  const TaskGraph source(plant, index, dynamics);
  std::vector<Value> outputs = source.inputs;
  append(outputs, source.next);
  append(outputs, source.constraints);
  const std::int64_t table_rows = source.task.horizon + 1;
  if (std::ssize(plan.reals) +
          (table_rows * (source.graph.link(outputs, 0).timed_count + std::ssize(source.constraints))) >
      kMaxTableSize) {
    throw InputError(plant.where(fmt::format("task[{}].horizon", index)),
                     fmt::format("steps times constraints and functions of t pass the limit of {}", kMaxTableSize),
                     "shorten the horizons");
  }
  const expr::Program program = source.graph.link(outputs, source.task.horizon);

  kernels::TaskPlan task{};
  task.horizon = source.task.horizon;
  task.registers = program.register_count();
  task.constant_count = program.first_variable();
  task.constants = append(plan.reals, program.constants);
  task.carried_count = program.variable_count;
  task.first_initial = static_cast<int>(plan.initials.size());
  for (const State& state : plant.problem().states) plan.initials.push_back(lower(source.task.initial.at(state.name)));
  for (const auto& entry : source.task.memory) plan.initials.push_back(lower(entry.second.initial));
  task.next = append(plan.integers, registers_of(program, source.next));
  task.timed_count = program.timed_count;
  task.timed = append(plan.reals, program.timed);
  task.inputs = append(plan.integers, registers_of(program, source.inputs));
  add_code(source, program, task, plan);
  task.first_constraint = plan.sizes.constraint_count;
  task.constraint_count = static_cast<int>(source.constraints.size());
  task.constraints = append(plan.integers, registers_of(program, source.constraints));
  task.constraint_starts = append(plan.integers, source.constraint_starts);
  task.constraint_scales = append(plan.reals, std::vector<double>(table_rows * task.constraint_count, 1.0));
  plan.tasks.push_back(task);

  kernels::PlanView& sizes = plan.sizes;
  sizes.constraint_count += task.constraint_count;
  sizes.max_queries = std::max(sizes.max_queries, task.query_count);
  sizes.max_registers = std::max(sizes.max_registers, task.registers);
  sizes.max_carried = std::max(sizes.max_carried, task.carried_count);
}

void add_gp(const Plant& plant, int index, Plan& plan) {
  const Process& process = plan.process(index);
  kernels::GpPlan gp{};
  gp.state = plant.gp_states()[index];
  gp.features = process.kernel.features;
  for (int feature = 0; feature < gp.features; ++feature) {
    gp.coordinate[feature] = index_of(plant.coordinates(), plant.gp(gp.state).features[feature]);
    double& scale = plan.coordinate_scales[gp.coordinate[feature]];
    scale = std::min(scale, process.kernel.shortest_lengthscale(feature));
  }
  plan.gps.push_back(gp);
  plan.sizes.max_features = std::max(plan.sizes.max_features, gp.features);
}

void limit_scales_to_bounds(const Plant& plant, Plan& plan) {
  const std::optional<DesignGoal>& goal = plant.problem().design;
  for (std::size_t index = 0; index < plan.coordinate_scales.size(); ++index) {
    double& scale = plan.coordinate_scales[index];
    if (goal) {
      const Bounds bounds = goal->bounds.at(plant.coordinates()[index]);
      if (bounds.high > bounds.low) scale = std::min(scale, (bounds.high - bounds.low) / 2);
    }
    if (std::isinf(scale)) scale = 1;
  }
}

void number_steps(Plan& plan) {
  int steps = 0;
  kernels::Offset tape = 0;
  plan.sizes.max_horizon = 0;
  for (kernels::TaskPlan& task : plan.tasks) {
    task.first_step = std::exchange(steps, steps + task.horizon + 1);
    task.tape = std::exchange(tape, tape + (kernels::Offset{task.horizon + 1} * task.registers));
    plan.sizes.max_horizon = std::max(plan.sizes.max_horizon, task.horizon);
  }
}

}  // namespace

void Plan::shorten(int horizon) {
  for (kernels::TaskPlan& task : tasks) task.horizon = std::min(task.horizon, horizon);
  number_steps(*this);
}

Matrix Plan::features(int gp, const Locations& locations) const {
  Matrix points(point_count(locations), gps[gp].features);
  for (int row = 0; row < points.rows(); ++row) {
    for (int feature = 0; feature < points.columns(); ++feature) {
      points(row, feature) = point(locations, row)[gps[gp].coordinate[feature]];
    }
  }
  return points;
}

std::vector<double> Plan::true_values(int gp, const Locations& locations) const {
  std::vector<double> values;
  for (int index = 0; index < point_count(locations); ++index) {
    values.push_back(truths[gp](point(locations, index)));
    if (kernels::is_tame(values.back())) continue;
    expr::reject(truths[gp].source(),
                 fmt::format("the value at design point {} ({}) is not finite", index + 1,
                             fmt::join(point(locations, index), ", ")),
                 "move the point, or correct the expression");
  }
  return values;
}

Plan make_plan(const Plant& plant, Processes processes, Dynamics dynamics, bool measures) {
  const Problem& problem = plant.problem();
  if (problem.tasks.empty()) {
    throw InputError(plant.where(""), "there is no [[task]]",
                     "add one with a name, horizon, initial, control and require");
  }
  Plan plan{.functions = problem.functions, .processes = std::move(processes)};
  kernels::PlanView& sizes = plan.sizes;
  sizes.state_count = plant.state_count();
  sizes.input_count = static_cast<int>(problem.inputs.size());
  sizes.gp_count = static_cast<int>(plant.gp_states().size());
  sizes.task_count = static_cast<int>(problem.tasks.size());
  sizes.coordinate_count = static_cast<int>(plant.coordinates().size());
  sizes.draws_unknown = dynamics == Dynamics::kModel;

  plan.coordinate_scales.assign(sizes.coordinate_count, std::numeric_limits<double>::infinity());
  std::vector<double> noise_stds;
  noise_stds.reserve(problem.states.size());
  for (const State& state : problem.states) noise_stds.push_back(state.noise_std.value_or(0));
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    add_gp(plant, gp, plan);
    noise_stds[plan.gps[gp].state] = sizes.draws_unknown ? 0 : std::sqrt(plan.process(gp).noise_variance);
    if (dynamics == Dynamics::kTruth && measures) plan.truths.push_back(plant.truth_at_design(plan.gps[gp].state));
  }
  limit_scales_to_bounds(plant, plan);
  sizes.noise_stds = append(plan.reals, noise_stds);
  for (int task = 0; task < sizes.task_count; ++task) add_task(plant, task, dynamics, plan);
  number_steps(plan);
  return plan;
}

}  // namespace dsml::model
