#include "tests/support/helpers.hpp"

#include "host/inference/fitting/fitted_model.hpp"
#include "host/inference/fitting/sensors.hpp"
#include "host/inference/posterior.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::test {

std::filesystem::path source(const std::string& path) { return std::filesystem::path(DSML_SOURCE_DIR) / path; }

bool has_shared_data() { return std::filesystem::exists(source("../shared/data/pendulum")); }

Problem load_case(const std::string& name, int horizon) {
  std::string folder = "tests/cases/";
  if (name == "pendulum") folder = "../shared/cases/";
  Problem problem = load_problem(source(name == "paper" ? "examples/paper/se.toml" : folder + name + "/problem.toml"));
  for (Task& task : problem.tasks) task.horizon = std::min(task.horizon, horizon);
  return problem;
}

std::vector<std::pair<Problem, engine::Design>> problems_with_runs() {
  // Five runs take two passes over the factor, and cross a panel's end.
  const engine::Design five =
      Engine(load_case("shaker")).design({0, 0.1, 0.5, 1, -1, 1.2, 1, 1, -0.4, 0, -0.3, -1.1, 1, 0, 0.7});
  Problem cautious = load_case("shaker");
  cautious.tasks[0].control["u"] += " + 0.1*std_x(x + 0.1)";
  cautious.experiments[1].task.control["u"] += " - 0.2*std_x(x)";
  Problem crane = load_case("crane");
  Experiment& swing = crane.experiments.emplace_back(Experiment{crane.tasks[0], {{"lead", {0, 2}}}});
  swing.task.vary.clear();
  swing.task.control["u"] += " + lead*sin(t)";
  Problem logged = load_case("tank", 8);
  for (State& state : logged.states) state.truth = "0.01*sin(" + state.name + ")";
  logged.experiments = {{logged.tasks[0]}, {logged.tasks[1]}};
  return {{load_case("shaker"), five},
          {cautious, five},
          {crane, Engine(crane).design({0, 0.5, 0, 1.5})},
          {logged, Engine(logged).design({1, 0, 1})}};
}

std::vector<std::pair<Problem, engine::Design>> problems_with_a_filter() {
  Problem points = load_case("dryer");
  points.experiments.clear();
  points.tasks.pop_back();
  points.states[1].hidden = false;
  points.states[1].sensor_std = 0.01;
  DesignGoal goal = points.design.value_or(DesignGoal{});
  goal.bounds = {{"air", {0, 1}}, {"core", {0, 1}}, {"heat", {0, 1}}};
  points.design = goal;
  const Problem dryer = load_case("dryer");
  const Problem oven = load_case("oven");
  return {{dryer, Engine(dryer, WithFilter{}).design({0, 0.3, 0, 0.8})},
          {oven, Engine(oven, WithFilter{}).design({0, 50})},
          {points, Engine(points, WithFilter{}).some_design(2)},
          problems_with_runs().at(2)};
}

std::pair<Problem, engine::Design> pilots_with_runs() {
  Problem problem = load_case("pilots", 3);
  problem.experiments = {{problem.tasks[0]}, {problem.tasks[1], {{"aim", {0, 1}}}}};
  if (std::optional<Mpc>& mpc = problem.experiments[1].task.mpc) mpc->cost[0] = "q - aim";
  return {problem, Engine(problem).design({0, 0, 1, 0.4})};
}

Engine::Engine(const Problem& problem, engine::Dynamics dynamics)
    : plant(problem),
      dataset(engine::allow_for_sensors(plant, engine::load_dataset(plant), 1, {})),
      plan(engine::make_plan(plant, engine::fit_model(plant, dataset, 1, {}, engine::Checking::kOff).processes,
                             dataset.sensor_stds, dynamics, problem.experiments.empty())) {
  plan = engine::with_calibrated_margins(plan);
}

Engine::Engine(const Problem& problem, WithFilter /*tag*/) : plant(problem) {
  const engine::SharedPosterior posterior = engine::infer(plant, {.threads = 1}, engine::Scrutiny::kNone);
  EXPECT_NE(posterior->filter, nullptr) << problem.file;
  dataset = posterior->dataset;
  plan = engine::with_calibrated_margins(posterior->plan(plant));
}

engine::Design Engine::some_design(int points) const {
  numeric::Random random(7, 0);
  std::vector<double> numbers;
  for (int point = 0; point < points; ++point) {
    for (const std::string& name : plant.coordinates()) {
      const Bounds bounds = plant.goal().bounds.at(name);
      numbers.push_back(std::lerp(bounds.low, bounds.high, 0.3 + (0.4 * random.uniform())));
    }
  }
  return design(numbers);
}

engine::Processes Engine::other_kernels(int variant) const {
  engine::Processes processes;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const engine::Process& given = plan.process(gp);
    engine::Kernel kernel = given.kernel;
    kernels::Term trend{kernels::Family::kLinear, kernel.features, 0.1 * kernel.terms[0].variance};
    for (int axis = 0; axis < kernel.features; ++axis) {
      trend.feature[axis] = axis;
      trend.scale[axis] = 0.5 / plan.coordinate_scales[plan.gps[gp].coordinate[axis]];
      trend.centre[axis] = 0.3 + axis;
      kernel.terms[0].scale[axis] *= 0.9;
    }
    kernel.terms[0].family = static_cast<kernels::Family>((variant + gp) % 3);
    kernel.terms.push_back(trend);
    kernel.terms.push_back({kernels::Family::kConstant, 0, trend.variance});
    const std::vector<int> rows = numeric::indices(std::max(0, given.data.rows() - (variant % 2)));
    processes.push_back(std::make_shared<engine::Process>(
        engine::Process::condition(kernel, 1.2 * std::sqrt(given.noise_variance), given.data.select(rows))));
  }
  return processes;
}

backend::Request Engine::mixed_request(int cases) const {
  backend::Request request{.gradient = true};
  for (int index = 0; index < cases; ++index) {
    request.cases.push_back({some_design((index + 2) % 4), 10ULL * index, 1 + (index % 2), nullptr,
                             index == 2 ? engine::Processes{} : other_kernels(index)});
  }
  return request;
}

std::string input_error(const std::function<void()>& work) {
  try {
    work();
  } catch (const InputError& error) {
    return error.what();
  }
  ADD_FAILURE() << "no InputError was thrown";
  return "";
}

testing::AssertionResult contains(const std::string& text, const std::string& part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << part << "' is not in: " << text;
}

}  // namespace dsml::test
