#include "host/compile/plan.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <limits>
#include <utility>

#include "host/compile/step_graph.hpp"

namespace dsml::engine {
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

/// A program's place in a plan, and the register of each vertex of its graph.
struct PlacedProgram {
  kernels::StepProgram program;
  std::vector<int> registers;

  /// Gives where their registers are listed.
  int list(std::vector<Value> values, Plan& plan) const {
    for (Value& value : values) value = registers[value];
    return append(plan.integers, values);
  }
};

/// Leaves room for `scaled` more values in each step.
PlacedProgram add_program(const expr::Graph& graph, const std::vector<Value>& outputs, int last_step, int scaled,
                          const std::string& where, Plan& plan) {
  if (std::ssize(plan.reals) + (std::int64_t{last_step + 1} * (graph.link(outputs, 0).timed_count + scaled)) >
      kMaxTableSize) {
    throw InputError(where,
                     fmt::format("steps times constraints and functions of t pass the limit of {}", kMaxTableSize),
                     "shorten the horizons");
  }
  const expr::Program program = graph.link(outputs, last_step);
  const int arguments = append(plan.integers, program.arguments);
  const int first = append(plan.instructions, program.instructions);
  std::vector<int> queries;
  for (int index = 0; index < std::ssize(program.instructions); ++index) {
    kernels::Instruction& step = plan.instructions[first + index];
    if (step.op >= Op::kCall) step.b += arguments;
    if (kernels::is_query(step.op)) queries.push_back(index);
  }
  return {{.registers = program.register_count(),
           .constant_count = program.first_variable(),
           .constants = append(plan.reals, program.constants),
           .first_timed = program.first_variable() + program.variable_count,
           .timed_count = program.timed_count,
           .timed = append(plan.reals, program.timed),
           .first_instruction = first,
           .instruction_count = static_cast<int>(program.instructions.size()),
           .first_late = program.first_late,
           .query_count = static_cast<int>(queries.size()),
           .queries = append(plan.integers, queries)},
          program.registers};
}

/// Marks the queries that ask at exactly their GP's features, and gives TaskPlan::queried_features.
int mark_queries(const kernels::TaskPlan& task, Plan& plan) {
  std::vector<int> is_queried(plan.gps.size());
  for (int index = 0; index < task.query_count; ++index) {
    kernels::Instruction& query = plan.instructions[task.first_instruction + plan.integers[task.queries + index]];
    if (query.op == Op::kMpc) continue;
    const int* listed = &plan.integers[query.b];
    query.c =
        std::equal(listed, listed + plan.gps[query.a].features, plan.view().feature_registers(task, query.a)) ? 1 : 0;
    is_queried[query.a] |= query.c;
  }
  return append(plan.integers, is_queried);
}

kernels::StagePlan add_stage(const StageGraph& source, int last_step, const std::string& where, Plan& plan) {
  std::vector<Value> outputs = source.next;
  append(outputs, source.residuals);
  const PlacedProgram placed = add_program(source.graph, outputs, last_step, 0, where, plan);
  return {placed.program, static_cast<int>(source.next.size()), static_cast<int>(outputs.size()),
          placed.list(outputs, plan)};
}

kernels::MpcPlan add_mpc(const MpcGraph& source, int horizon, const std::string& where, Plan& plan) {
  const Mpc& settings = source.settings;
  std::vector<double> limits;
  for (const auto end : {&Bounds::low, &Bounds::high}) {
    for (const std::string& name : source.inputs) {
      limits.push_back((settings.limits.contains(name) ? settings.limits.at(name) : Bounds{-INFINITY, INFINITY}).*end);
    }
  }
  plan.sizes.has_mpc = true;
  return {.steps = settings.steps,
          .iterations = settings.iterations,
          .states = static_cast<int>(source.states.size()),
          .inputs = static_cast<int>(source.inputs.size()),
          .parameters = static_cast<int>(source.parameters.size()),
          .limits = append(plan.reals, limits),
          .stage = add_stage(source.stage, horizon + settings.steps, where, plan),
          .terminal = add_stage(source.terminal, horizon + settings.steps, where, plan)};
}

/// Adds a step's code and tables, and gives a plan that lacks its place among the tasks.
kernels::TaskPlan add_step(const Plant& plant, const TaskGraph& source, const std::string& key, Plan& plan) {
  std::vector<Value> outputs = source.inputs;
  append(outputs, source.next);
  append(outputs, source.constraints);
  append(outputs, source.measured);
  const std::string where = plant.where(key + ".horizon");
  const auto constraints = static_cast<int>(source.constraints.size());
  const PlacedProgram placed = add_program(source.graph, outputs, source.task.horizon, constraints, where, plan);

  kernels::TaskPlan task{};
  static_cast<kernels::StepProgram&>(task) = placed.program;
  task.horizon = source.task.horizon;
  task.carried_count = static_cast<int>(source.initials.size());
  task.first_draw = task.first_timed - source.draw_count;
  task.next = placed.list(source.next, plan);
  task.inputs = placed.list(source.inputs, plan);
  task.measured = placed.list(source.measured, plan);
  std::vector<int> feature_lists;
  feature_lists.reserve(source.features.size());
  for (const std::vector<Value>& values : source.features) feature_lists.push_back(placed.list(values, plan));
  task.features = append(plan.integers, feature_lists);
  task.queried_features = mark_queries(task, plan);

  task.constraint_count = constraints;
  task.constraints = placed.list(source.constraints, plan);
  task.constraint_windows = append(plan.integers, source.windows);
  task.constraint_scales = append(plan.reals, std::vector<double>((task.horizon + std::size_t{1}) * constraints, 1.0));
  if (source.mpc) task.mpc = add_mpc(*source.mpc, task.horizon, where, plan);

  kernels::PlanView& sizes = plan.sizes;
  sizes.max_queries = std::max(sizes.max_queries, task.query_count);
  sizes.max_registers = std::max(sizes.max_registers, task.registers);
  sizes.max_carried = std::max(sizes.max_carried, task.carried_count);
  return task;
}

void add_task(const Plant& plant, int index, Dynamics dynamics, const std::vector<int>& noise_series, Plan& plan) {
  const Script script{plant.problem().tasks[index], fmt::format("task[{}]", index)};
  const TaskGraph source(plant, script, dynamics, noise_series);
  kernels::TaskPlan& task = plan.tasks.emplace_back(add_step(plant, source, script.key, plan));
  task.first_initial = static_cast<int>(plan.initials.size());
  for (const Initial& initial : source.initials) plan.initials.push_back(lower(initial));
  task.first_constraint = plan.sizes.constraint_count;
  plan.sizes.constraint_count += task.constraint_count;
}

void add_experiment(const Plant& plant, int index, Dynamics dynamics, const std::vector<int>& noise_series,
                    Plan& plan) {
  const Experiment& experiment = plant.problem().experiments[index];
  const Script script{experiment.task, fmt::format("experiment[{}]", index), parameters_of(experiment)};
  const TaskGraph source(plant, script, dynamics, noise_series);
  plan.experiments.emplace_back(plant, index, add_step(plant, source, script.key, plan), source.mentions);
}

void add_gp(const Plant& plant, int index, Plan& plan) {
  const Process& process = plan.process(index);
  kernels::GpPlan gp{};
  gp.part = plant.gp_parts()[index];
  gp.features = process.kernel.features;
  for (int feature = 0; feature < gp.features; ++feature) {
    gp.coordinate[feature] = index_of(plant.coordinates(), plant.gp(gp.part).features[feature]);
    double& scale = plan.coordinate_scales[gp.coordinate[feature]];
    scale = std::min(scale, process.kernel.shortest_lengthscale(feature));
  }
  plan.gps.push_back(gp);
  plan.sizes.max_features = std::max(plan.sizes.max_features, gp.features);
}

/// Gives their series.
std::vector<int> add_noises(const Plant& plant, const std::vector<double>& sensor_stds, Plan& plan) {
  std::vector<double> stds;
  for (const State& part : plant.parts()) stds.push_back(part.noise_std.value_or(0));
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    stds[plan.gps[gp].part] = plan.sizes.draws_unknown ? 0 : std::sqrt(plan.process(gp).noise_variance);
  }
  for (int state = 0; state < plant.state_count(); ++state) {
    if (plant.has_sensor(state)) stds.push_back(sensor_stds[state]);
  }
  std::vector<int> series;
  for (int index = 0; index < std::ssize(stds); ++index) {
    if (stds[index] > 0) series.push_back(index);
  }
  plan.sizes.series_count = static_cast<int>(stds.size());
  std::erase(stds, 0.0);
  plan.sizes.noise_count = static_cast<int>(series.size());
  plan.sizes.noise_series = append(plan.integers, series);
  plan.sizes.noise_stds = append(plan.reals, stds);
  return series;
}

void limit_scales_to_bounds(const Plant& plant, Plan& plan) {
  for (std::size_t index = 0; index < plan.coordinate_scales.size(); ++index) {
    double& scale = plan.coordinate_scales[index];
    const Bounds bounds = plant.bounds(plant.coordinates()[index]);
    if (bounds.high > bounds.low) scale = std::min(scale, (bounds.high - bounds.low) / 2);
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

MpcWork mpc_work(const kernels::MpcPlan& mpc) {
  // A warm start settles in about this many.
  constexpr int kTypicalIterations = 5;
  const double stages = mpc.steps * (1.0 + std::min(mpc.iterations, kTypicalIterations));
  const double width = mpc.states + mpc.inputs;
  return {stages * ((mpc.stage.instruction_count * (1 + (mpc.states / 2.0))) + (width * width * width / 2)),
          stages * mpc.stage.query_count};
}

Plan Plan::with_task_alone(int task) const {
  Plan alone = *this;
  alone.tasks = {tasks.at(task)};
  alone.tasks[0].first_constraint = 0;
  alone.sizes.task_count = 1;
  number_steps(alone);
  return alone;
}

void Plan::shorten(int horizon) {
  for (kernels::TaskPlan& task : tasks) task.horizon = std::min(task.horizon, horizon);
  for (ExperimentPlan& experiment : experiments) experiment.task.horizon = std::min(experiment.task.horizon, horizon);
  number_steps(*this);
}

Schedule Plan::schedule(const Design& design) const {
  Schedule made;
  for (int index = 0, carried = 0; const Item& item : design.runs()) {
    kernels::TaskPlan& run = made.runs.emplace_back(experiments[item.experiment].task);
    run.first_initial = std::exchange(carried, carried + run.carried_count);
    run.first_constraint = made.constraint_count;
    run.first_step = made.draw_count + index++;
    run.tape = made.tape_size;
    made.constraint_count += run.constraint_count;
    made.draw_count += run.horizon;
    made.tape_size += kernels::Offset{run.horizon + 1} * run.registers;
  }
  return made;
}

std::vector<kernels::Initial> Plan::run_initials(const Design& design) const {
  std::vector<kernels::Initial> all;
  for (const Item& run : design.runs()) experiments[run.experiment].add_initials(run.values, all);
  return all;
}

bool Plan::asks_for_std() const {
  return std::ranges::find(instructions, Op::kStd, &kernels::Instruction::op) != instructions.end();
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

std::vector<double> Plan::measurement_variances(int gp, const Process& under, const Locations& locations) const {
  std::vector<double> variances =
      sensors ? sensors->variances(gp, locations) : std::vector<double>(point_count(locations));
  for (double& variance : variances) variance += under.noise_variance;
  return variances;
}

Plan make_plan(const Plant& plant, Processes processes, const std::vector<double>& sensor_stds, Dynamics dynamics,
               bool measures) {
  const Problem& problem = plant.problem();
  if (problem.tasks.empty()) {
    throw InputError(plant.where(""), "there is no [[task]]",
                     "add one with a name, horizon, initial, control and require");
  }
  Plan plan{.functions = plant.vocabulary().functions(), .processes = std::move(processes)};
  kernels::PlanView& sizes = plan.sizes;
  sizes.state_count = plant.state_count();
  sizes.input_count = static_cast<int>(problem.inputs.size());
  sizes.gp_count = static_cast<int>(plant.gp_parts().size());
  sizes.task_count = static_cast<int>(problem.tasks.size());
  sizes.coordinate_count = static_cast<int>(plant.coordinates().size());
  sizes.draws_unknown = dynamics == Dynamics::kModel;

  plan.coordinate_scales.assign(sizes.coordinate_count, std::numeric_limits<double>::infinity());
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    add_gp(plant, gp, plan);
    if (dynamics == Dynamics::kTruth && measures) plan.truths.push_back(plant.truth_at_design(plan.gps[gp].part));
  }
  limit_scales_to_bounds(plant, plan);
  if (plant.has_sensors()) plan.sensors = std::make_shared<MeasurementNoise>(plant, plan.processes, sensor_stds);
  const std::vector<int> noise_series =
      dynamics == Dynamics::kOutside ? std::vector<int>{} : add_noises(plant, sensor_stds, plan);
  for (int task = 0; task < sizes.task_count; ++task) add_task(plant, task, dynamics, noise_series, plan);
  for (int index = 0; index < std::ssize(problem.experiments); ++index)
    add_experiment(plant, index, dynamics, noise_series, plan);
  number_steps(plan);
  return plan;
}

}  // namespace dsml::engine
