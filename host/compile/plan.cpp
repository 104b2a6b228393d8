#include "host/compile/plan.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <limits>
#include <utility>

#include "host/compile/programs.hpp"

namespace dsml::engine {
namespace {

using expr::Value;
using kernels::Op;

/// Marks the queries that ask at exactly their GP's features, and gives TaskPlan::queried_features.
int mark_queries(const kernels::TaskPlan& task, Plan& plan) {
  std::vector<int> is_queried(plan.gps.size());
  for (int index = 0; index < task.query_count; ++index) {
    kernels::Instruction& query = plan.instructions[task.first_instruction + plan.integers[task.queries + index]];
    if ((query.op != Op::kMean && query.op != Op::kStd) || plan.joint) continue;
    const int* listed = &plan.integers[query.b];
    query.c =
        std::equal(listed, listed + plan.gps[query.a].features, plan.view().feature_registers(task, query.a)) ? 1 : 0;
    is_queried[query.a] |= query.c;
  }
  return append(plan.integers, is_queried);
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
          .stage_limits = source.stage.limits,
          .terminal_limits = source.terminal.limits,
          .stage = add_stage(source.stage, horizon + settings.steps, where, plan),
          .terminal = add_stage(source.terminal, horizon + settings.steps, where, plan)};
}

/// Adds a step's code and tables, and gives a plan that lacks its place among the tasks.
kernels::TaskPlan add_step(const Plant& plant, const TaskGraph& source, const std::string& key, Plan& plan) {
  std::vector<Value> outputs = source.inputs;
  append(outputs, source.next);
  append(outputs, source.constraints);
  append(outputs, source.measured);
  append(outputs, source.sensed);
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
  task.sensed = placed.list(source.sensed, plan);
  task.first_score = task.constant_count + source.first_score;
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
  const Script script{plant.problem().tasks[index], fmt::format("task[{}]", index), {}, plan.joint != nullptr};
  const TaskGraph source(plant, script, dynamics, noise_series);
  kernels::TaskPlan& task = plan.tasks.emplace_back(add_step(plant, source, script.key, plan));
  task.first_initial = static_cast<int>(plan.initials.size());
  for (const Initial& initial : source.initials) plan.initials.push_back(lower(initial));
  task.first_constraint = plan.sizes.constraint_count;
  plan.sizes.constraint_count += task.constraint_count;
}

void add_experiment(const Plant& plant, const Experiment& experiment, Script script, Dynamics dynamics,
                    const std::vector<int>& noise_series, Plan& plan) {
  script.parameters = parameters_of(experiment);
  script.is_filtered = plan.joint != nullptr;
  const TaskGraph source(plant, script, dynamics, noise_series);
  ExperimentPlan& made = plan.experiments.emplace_back(plant, experiment, script.key,
                                                       add_step(plant, source, script.key, plan), source.mentions);
  made.task.is_point = script.is_point;
  for (const Initial& initial : std::span(source.initials).subspan(source.first_score))
    made.last_initials.push_back(lower(initial));
}

/// A run of one step, whose parameters are the coordinates of a point.
Experiment point_as_experiment(const Plant& plant) {
  Experiment point{{.horizon = 1}};
  const std::vector<double> rest = plant.setting({});
  for (int variable = 0; variable < std::ssize(plant.variables()); ++variable) {
    const std::string& name = plant.variables()[variable];
    std::string value = fmt::format("{}", rest[variable]);
    if (index_of(plant.coordinates(), name) >= 0) {
      value = fmt::format("_point_{:03}", variable);
      point.parameters[value] = plant.bounds(name);
    }
    if (variable < plant.state_count()) point.task.initial[name] = {.first_expression = value};
    if (variable >= plant.state_count()) point.task.control[name] = value;
  }
  return point;
}

void add_gp(const Plant& plant, int index, Plan& plan) {
  const Process& process = plan.process(index);
  kernels::GpPlan gp{};
  gp.part = plant.gp_parts()[index];
  gp.features = process.kernel.features;
  gp.follows = plant.follows(gp.part);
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
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    if (plant.has_sensor(sensor)) stds.push_back(sensor_stds[sensor]);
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

StepWork Plan::step_work(const kernels::TaskPlan& task) const {
  // A warm start settles in about this many.
  constexpr int kTypicalIterations = 4;
  constexpr double kWeightsPerInstruction = 16;
  StepWork work;
  const auto add = [&](const kernels::StepProgram& program, double times, double slopes) {
    for (const kernels::Instruction step :
         std::span(instructions).subspan(program.first_instruction, program.instruction_count)) {
      const kernels::DenseLayer layer{step.op == Op::kLayer ? &functions.objects[step.a] : nullptr};
      if (layer.data != nullptr)
        work.instructions += times * (1 + slopes) * layer.inputs() * layer.outputs() / kWeightsPerInstruction;
      if (step.op != Op::kOutput) work.instructions += times * (1 + slopes);
      work.queries += step.op == Op::kMean || step.op == Op::kStd ? times : 0;
      work.deviations += step.op == Op::kStd ? times : 0;
    }
  };
  add(task, 1, 0);
  const kernels::MpcPlan& mpc = task.mpc;
  const double stages = mpc.steps * (1.0 + std::min(mpc.iterations, kTypicalIterations));
  const double width = mpc.states + mpc.inputs;
  add(mpc.stage, stages, width / 3);
  work.instructions += stages * width * width * width / 2;
  return work;
}

double filter_work(const Plan& plan, double run_steps, double task_steps) {
  constexpr double kTypicalPasses = 5;
  constexpr double kProductsPerInstruction = 20;
  if (!plan.joint) return 0;
  const kernels::FilterPlan& shape = plan.filters[0];
  double sites = 0;
  for (const kernels::FilterGp& gp : plan.filter_gps)
    sites += std::min<double>(gp.capacity, gp.logged + (run_steps / 2));
  const double each = sites / std::max(1, plan.sizes.gp_count);
  const double step = ((shape.states + 1.0) * (shape.step.instruction_count + (shape.sensors * shape.states) + 20)) +
                      (shape.step.query_count * each) + (sites * (4 + (each / kProductsPerInstruction)));
  const double reading = sites * (4 + (sites / kProductsPerInstruction));
  return (kTypicalPasses * run_steps * (step + (shape.sensors * reading))) +
         (plan.has_instruction(Op::kObserve) ? task_steps * step : 0);
}

void Plan::shorten(int horizon) {
  for (kernels::TaskPlan& task : tasks) task.horizon = std::min(task.horizon, horizon);
  for (ExperimentPlan& experiment : experiments) experiment.task.horizon = std::min(experiment.task.horizon, horizon);
  number_steps(*this);
}

Design Plan::as_sampled(Design design) const {
  for (Item& item : design.items) {
    if (joint && item.experiment == Item::kPoint) item.experiment = 0;
  }
  return design;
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

bool Plan::has_instruction(Op op) const {
  return std::ranges::find(instructions, op, &kernels::Instruction::op) != instructions.end();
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

Plan make_model_plan(const Plant& plant, Processes processes, const FilterSetup* filter) {
  Plan plan{.functions = plant.vocabulary().functions(), .processes = std::move(processes)};
  kernels::PlanView& sizes = plan.sizes;
  sizes.state_count = plant.state_count();
  sizes.input_count = static_cast<int>(plant.problem().inputs.size());
  sizes.gp_count = static_cast<int>(plant.gp_parts().size());
  sizes.coordinate_count = static_cast<int>(plant.coordinates().size());
  sizes.coordinates = static_cast<int>(plan.integers.size());
  for (const std::string& name : plant.coordinates()) plan.integers.push_back(index_of(plant.variables(), name));
  plan.coordinate_scales.assign(sizes.coordinate_count, std::numeric_limits<double>::infinity());
  for (int gp = 0; gp < sizes.gp_count; ++gp) add_gp(plant, gp, plan);
  limit_scales_to_bounds(plant, plan);
  if (filter != nullptr) add_filter(plant, *filter, plan);
  return plan;
}

Plan make_outside_plan(const Plant& plant, Processes processes, const FilterSettings* settings, Script script) {
  Plan plan = make_model_plan(plant, std::move(processes), nullptr);
  plan.runs_for_ever = true;
  script.is_filtered = settings != nullptr;
  const TaskGraph source(plant, script, Dynamics::kOutside, {});
  plan.tasks = {add_step(plant, source, script.key, plan)};
  std::ranges::transform(source.initials, std::back_inserter(plan.initials), lower);
  if (settings != nullptr && plan.has_instruction(Op::kObserve)) {
    add_filter(plant, {.settings = *settings, .joint = std::make_shared<JointBelief>(), .reader = Reader::kObserver},
               plan);
  }
  return plan;
}

Plan make_plan(const Plant& plant, Processes processes, const std::vector<double>& sensor_stds, Dynamics dynamics,
               bool measures, const FilterSetup* filter) {
  const Problem& problem = plant.problem();
  if (problem.tasks.empty()) {
    throw InputError(plant.where(""), "there is no [[task]]",
                     "add one with a name, horizon, initial, control and require");
  }
  Plan plan = make_model_plan(plant, std::move(processes), filter);
  plan.sizes.task_count = static_cast<int>(problem.tasks.size());
  plan.sizes.draws_unknown = dynamics == Dynamics::kModel;
  for (const int part : plant.gp_parts()) {
    if (dynamics == Dynamics::kTruth && measures && filter == nullptr)
      plan.truths.push_back(plant.truth_at_design(part));
  }
  if (filter == nullptr && MeasurementNoise::applies_to(plant)) {
    plan.sensors = std::make_shared<MeasurementNoise>(plant, plan.processes, sensor_stds);
  }
  const std::vector<int> noise_series = add_noises(plant, sensor_stds, plan);
  for (int task = 0; task < plan.sizes.task_count; ++task) add_task(plant, task, dynamics, noise_series, plan);
  for (int index = 0; const Experiment& experiment : problem.experiments) {
    add_experiment(plant, experiment, {experiment.task, fmt::format("experiment[{}]", index++)}, dynamics, noise_series,
                   plan);
  }
  if (filter != nullptr && problem.experiments.empty() && !plant.has_hidden_states()) {
    const Experiment point = point_as_experiment(plant);
    add_experiment(plant, point, {.task = point.task, .key = "design", .is_point = true}, dynamics, noise_series, plan);
  }
  if (filter != nullptr)
    plan.filters[0].keeps_doubt = plan.has_instruction(Op::kStd) || plan.has_instruction(Op::kObserve) ? 1 : 0;
  number_steps(plan);
  return plan;
}

}  // namespace dsml::engine
