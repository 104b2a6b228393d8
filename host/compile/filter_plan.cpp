#include "host/compile/filter_plan.hpp"

#include <utility>

#include "host/compile/programs.hpp"
#include "kernels/filter/triangle.hpp"

namespace dsml::engine {
namespace {

using expr::Value;
using kernels::Op;

/// That a sample's runs may add: to one GP, and to all together. Its work grows with their square.
constexpr int kMostRunSites = 64;
constexpr int kMostRunSitesInAll = 192;

/// Gives a graph the variables of FilterPlan::step.
expr::Scope begin_model(const Plant& plant, const kernels::FilterPlan& shape, StageGraph& stage) {
  const Problem& problem = plant.problem();
  stage.graph =
      expr::Graph(shape.states + static_cast<int>(problem.inputs.size()) + 1 + shape.parameters + shape.noises);
  expr::Scope scope;
  Value next = 0;
  const auto add_parameters = [&](bool each_run) {
    for (const Parameter& own : problem.parameters) {
      if (own.each_run == each_run) scope.values[own.name] = value_at_score(own.prior, next++, stage.graph);
    }
  };
  for (const State& state : problem.states) scope.values[state.name] = next++;
  add_parameters(true);
  for (const std::string& name : problem.inputs) scope.values[name] = next++;
  scope.values["t"] = next++;
  add_parameters(false);
  return scope;
}

void add_model(const Plant& plant, kernels::FilterPlan& shape, Plan& plan) {
  StageGraph step;
  const expr::Scope scope = begin_model(plant, shape, step);
  const Value first_noise = step.graph.time() - shape.noises;
  const Disturbances disturbances{mean_of_g(plant, step.graph), [&](int part) { return first_noise + part; }};
  // So that each GP's first query is at the step's start.
  for (const int part : plant.gp_parts()) step.residuals.push_back(disturbances.g(scope, part).value_or(0));
  step.next = compile_equations(plant, scope, step.graph, &disturbances).next;
  for (int state = plant.state_count(); state < shape.states; ++state)
    step.next.push_back(expr::Graph::variable(state));
  shape.step = add_stage(step, 0, plant.where("substeps"), plan);

  StageGraph sense;
  const expr::Scope sensed = begin_model(plant, shape, sense);
  sense.next = compile_sensors(plant, sensed, sense.graph);
  shape.sense = add_stage(sense, 0, plant.where("output"), plan);
}

void add_start(const Plant& plant, kernels::FilterPlan& shape, Plan& plan) {
  const Problem& problem = plant.problem();
  StageGraph start{expr::Graph(shape.sensors + static_cast<int>(problem.inputs.size()))};
  expr::Graph& graph = start.graph;
  expr::Scope scope{{}, false, "data.initial may use only the first row's readings and inputs, and definitions"};
  for (int sensor = 0; sensor < shape.sensors; ++sensor) {
    if (!plant.sensors()[sensor].hidden) scope.values[plant.sensors()[sensor].name] = expr::Graph::variable(sensor);
  }
  for (Value next = shape.sensors; const std::string& name : problem.inputs) scope.values[name] = next++;
  shape.has_start = static_cast<int>(plan.integers.size());
  for (const State& state : problem.states) {
    const bool is_given = problem.log_initial.contains(state.name);
    plan.integers.push_back(is_given ? 1 : 0);
    const Initial initial = is_given ? problem.log_initial.at(state.name) : Initial{};
    const auto value = [&](double number, const std::string& text) {
      const expr::Source source{text, plant.where("data.initial." + state.name)};
      return text.empty() ? graph.constant(number) : compile_expression(plant.vocabulary(), scope, source, graph).value;
    };
    Value centre = value(initial.first, initial.first_expression);
    Value spread = value(initial.second, initial.second_expression);
    if (initial.law == Initial::Law::kUniform) {
      const Value width = graph.apply(Op::kSubtract, spread, centre);
      centre = graph.apply(Op::kAdd, centre, graph.apply(Op::kDivide, width, graph.constant(2)));
      spread = graph.apply(Op::kDivide, width, graph.constant(2 * std::numbers::sqrt3));
    }
    start.next.insert(start.next.end(), {centre, spread});
  }
  shape.start = add_stage(start, 0, plant.where("data.initial"), plan);
}

class MemoryPlanner {
 public:
  /// Only vectors over sites need padding, and a microcontroller has no room for it.
  explicit MemoryPlanner(Reader reader) : is_padded_(reader != Reader::kObserver) {}

  int take(int count) {
    return std::exchange(
        size_, size_ + (is_padded_ ? kernels::round_up(count + numeric::kPadding, numeric::kPadding) : count));
  }
  [[nodiscard]] int size() const { return size_; }

 private:
  bool is_padded_;
  int size_ = 0;
};

void add_sites(const Process& sites, int room, MemoryPlanner& memory, Plan& plan) {
  const Matrix& points = sites.data.points;
  kernels::FilterGp gp{.first_term = append(plan.site_terms, sites.kernel.terms),
                       .term_count = static_cast<int>(sites.kernel.terms.size()),

                       .logged = points.rows(),
                       .capacity = points.rows() + room,
                       .stride = kernels::round_up(points.rows() + room + numeric::kPadding, numeric::kPadding),
                       .jitter = sites.least_variance,
                       .logged_points = static_cast<int>(plan.reals.size()),
                       .logged_factor = 0,
                       .count = memory.take(1),
                       .points = 0,
                       .factor = 0,
                       .weights = 0};
  gp.points = memory.take(sites.kernel.features * gp.stride);
  gp.factor = memory.take(kernels::triangle_size(gp.capacity));
  gp.weights = memory.take(gp.capacity);
  for (int feature = 0; feature < points.columns(); ++feature) append(plan.reals, points.column(feature));
  gp.logged_factor = append(plan.reals, pack_rows(sites.factor, true));
  plan.filter_gps.push_back(gp);
}

void lay_out_memory(const Plan& plan, Reader reader, MemoryPlanner& memory, kernels::FilterPlan& shape) {
  int most = shape.parameters;
  int stride = 0;
  for (const kernels::FilterGp& gp : plan.filter_gps) {
    most += gp.capacity;
    stride = std::max(stride, gp.stride);
  }
  const int registers = std::max({shape.step.registers, shape.sense.registers, shape.start.registers});
  shape.estimate = memory.take(shape.estimate_size());
  shape.jacobians = memory.take((2 * shape.states * shape.states) + ((shape.states + 1) * shape.noises));
  shape.signals = memory.take(shape.sensors + plan.sizes.input_count);
  shape.registers = memory.take(registers);
  shape.adjoints = memory.take(registers);
  shape.answer_size = reader == Reader::kObserver ? plan.sizes.max_features : kernels::kMaxFeatures + stride;
  shape.answers = memory.take(shape.step.query_count * shape.answer_size);
  if (reader != Reader::kObserver) {
    shape.pitch = kernels::round_up(most + 1, numeric::kPadding);
    shape.own_variances = memory.take(shape.noises + shape.sensors);
    shape.coordinates = memory.take(most);
    shape.world = memory.take(shape.logged);
    shape.sensitivities = memory.take(2 * (shape.states + 1) * shape.pitch);
    shape.columns = memory.take(kernels::kMaxFeatures + ((plan.sizes.max_features + 2) * stride));
    shape.vectors = memory.take(4 * shape.pitch);
    shape.normal_matrix = memory.take(reader == Reader::kOfRuns ? kernels::triangle_size(most) : 0);
    shape.doubt = memory.take(reader == Reader::kOfRuns ? most * most : 0);
  }
  shape.size = memory.size();
}

}  // namespace

int count_shared_parameters(const Plant& plant) {
  return static_cast<int>(std::ranges::count(plant.problem().parameters, false, &Parameter::each_run));
}

std::vector<double> pack_rows(const Matrix& lower, bool is_factor) {
  std::vector<double> packed;
  for (int row = 0; row < lower.rows(); ++row) {
    for (int column = 0; column <= row; ++column) packed.push_back(lower(row, column));
    if (is_factor) packed.back() = 1 / packed.back();
  }
  return packed;
}

void add_filter(const Plant& plant, const FilterSetup& setup, Plan& plan) {
  const FilterSettings& settings = setup.settings;
  plan.joint = setup.joint;
  kernels::FilterPlan shape{};
  shape.parameters = shape.logged = count_shared_parameters(plant);
  shape.states = plant.state_count() + static_cast<int>(plant.problem().parameters.size()) - shape.parameters;
  shape.sensors = plant.sensor_count();
  shape.noises = plant.part_count();
  add_model(plant, shape, plan);
  add_start(plant, shape, plan);

  shape.periods = static_cast<int>(plan.reals.size());
  for (const State& sensor : plant.sensors()) plan.reals.push_back(sensor.period.value_or(0));
  shape.guesses = append(plan.reals, settings.guesses);
  append(plan.reals, settings.spreads);
  shape.variances = static_cast<int>(plan.reals.size());
  for (const auto* stds : {&settings.noise_stds, &settings.sensor_stds}) {
    for (const double deviation : *stds) plan.reals.push_back(deviation * deviation);
  }

  MemoryPlanner memory(setup.reader);
  for (const auto& sites : setup.joint->sites) {
    add_sites(*sites,
              setup.reader == Reader::kOfRuns ? std::min(kMostRunSites, kMostRunSitesInAll / plan.sizes.gp_count) : 0,
              memory, plan);
    shape.logged += sites->data.rows();
  }
  std::vector<double> mean = setup.joint->normal;
  mean.resize(shape.logged);
  shape.mean = append(plan.reals, mean);
  shape.precision = append(plan.reals, pack_rows(setup.precision, false));
  shape.covariance = static_cast<int>(plan.reals.size());
  for (int column = 0; column < setup.covariance.columns(); ++column) {
    for (int row = 0; row < shape.logged; ++row)
      plan.reals.push_back(setup.covariance(std::max(row, column), std::min(row, column)));
  }
  lay_out_memory(plan, setup.reader, memory, shape);
  plan.filters = {shape};
}

}  // namespace dsml::engine
