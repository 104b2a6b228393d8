// What a sample's controller learns from a run, against a fit of that run's log.
#include <fmt/format.h>

#include "host/control/controller.hpp"
#include "host/numeric/statistics.hpp"
#include "host/studies/true_plant.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

/// A small plant with a random mix of features. Its task's inputs give away what its controller has learnt.
Problem random_problem(numeric::Random& random) {
  const auto either = [&](const char* first, const char* second) { return random.uniform() < 0.5 ? first : second; };
  const auto between = [&](double low, double high) { return std::lerp(low, high, random.uniform()); };
  const bool has_gp = random.uniform() < 0.6;
  const bool has_mpc = random.uniform() < 0.25;
  const std::array laws = {"0.4 + 0.4*sin(t/2)", "0.8*(1 - z) + 0.05*sum + 0.2*(0.5 - estimate_x)", "policy(z, sum)"};
  const std::string unknown =
      fmt::format(R"(unknown = [{{ name = "d", held = {}, noise_std = 0.02, gp = {{ features = ["{}"], kernel = "{}", )"
                  "lengthscales = [{}], signal_std = 0.2 }} }}]",
                  either("true", "false"), either("x", "z"), either("se", "matern52"), between(1, 2));
  return parse_problem(fmt::format(
      R"toml(
inputs = ["u", "a_seen", "b_seen", "d_seen"]
step = 0.4
substeps = {substeps}
parameter = [
  {{ name = "a", prior = {{ {a} }} }},
  {{ name = "b", prior = {{ {b} }} }},
  {{ name = "room", prior = {{ normal = [0, 0.05] }}, each_run = {each_run} }},
]
state = [
  {{ name = "x", rate = "a*(z - x)", sensor_std = {sensor}, noise_std = {noise} }},
  {{ name = "z", rate = "b*u - 0.5*(z - room) {spring} + {d}", noise_std = 0.01, {z} }},
]
{output}
{unknown}
data.initial = {{ x = 0, z = {start} }}
network = [{{ name = "policy", layers = [{{ weights = [[-0.8, 0.1]], biases = [0.7], activation = "tanh" }}] }}]
design.delta = 0.1
[[task]]
name = "tell"
horizon = 1
initial = {{ x = 0, z = 0 }}
control = {{ u = "0", a_seen = "a", b_seen = "b", d_seen = "{d_seen}" }}
require = ["x <= 9"]
[[experiment]]
name = "run"
horizon = {horizon}
initial = {{ x = 0, z = {start} }}
memory.sum = {{ initial = 0, next = "sum + 0.5 - x" }}
control = {{ {law} a_seen = "0", b_seen = "0", d_seen = "0" }}
{mpc}
)toml",
      fmt::arg("substeps", either("1", "2")), fmt::arg("a", either("lognormal = [1, 0.2]", "uniform = [0.7, 1.5]")),
      fmt::arg("b", either("normal = [1, 0.2]", "lognormal = [0.8, 0.3]")),
      fmt::arg("each_run", either("true", "false")), fmt::arg("sensor", between(0.01, 0.05)),
      fmt::arg("noise", either("0", "0.01")), fmt::arg("spring", either("", "- 0.2*sin(z)")),
      fmt::arg("d", has_gp ? "d" : "0"), fmt::arg("z", either("hidden = true", "sensor_std = 0.05")),
      fmt::arg("output", either("", R"(output = [{ name = "y", value = "b*z + 0.1*x^2", sensor_std = 0.05 }])")),
      fmt::arg("unknown", has_gp ? unknown : ""), fmt::arg("start", either("0", "{ normal = [0.2, 0.1] }")),
      fmt::arg("d_seen", has_gp ? "mean_d(0.4)" : "0"), fmt::arg("horizon", static_cast<int>(between(8, 25))),
      fmt::arg("law", has_mpc ? "" : fmt::format("u = \"{}\",", laws.at(random.below(3)))),
      fmt::arg("mpc", has_mpc ? R"(mpc = { steps = 3, cost = ["z - 0.6", "0.3*u"], limits.u = [-1, 1] })" : "")));
}

TEST(Filter, ARunTeachesWhatItsLogWould) {
  constexpr int kProblems = 60;
  constexpr double kLargestGap = 0.25;  // in the posterior's standard deviations
  numeric::Random random(22, 0);
  double learnt = 0;
  for (int index = 0; index < kProblems; ++index) {
    const Engine engine(random_problem(random), WithFilter{});
    const engine::Posterior before(engine.plant, engine.dataset, {.threads = 1}, engine::Scrutiny::kNone);
    const backend::Trace trace = engine::Simulator(engine.plan, index, {}).sample({.design = engine.design({0})});
    engine::Dataset logs = engine.dataset;
    logs.sources.emplace_back("run");
    logs.add(engine.plant, {engine::log_of(engine.plant, trace.runs.at(0), 0, 1)});
    const engine::Posterior fit(engine.plant, logs, {.threads = 1}, engine::Scrutiny::kNone);

    std::vector<double> readings;
    for (const State& sensor : engine.plant.sensors()) {
      if (!sensor.hidden) readings.push_back(0);
    }
    const std::vector<double> told =
        engine::Controller(engine::CompiledController(engine.plant, fit, {})).step(readings);
    const auto in_sample = [&](int input) { return trace.tasks.at(0).variable(0, 2 + input); };
    for (int place = 0; place < 2; ++place) {
      const ParameterEstimate& fitted = fit.parameters.at(place);
      const double deviation = (fitted.upper - fitted.lower) / 4;
      EXPECT_NEAR(told[1 + place], fitted.estimate, 1e-9);
      EXPECT_NEAR(in_sample(1 + place), fitted.estimate, kLargestGap * deviation) << index << ": " << fitted.name;
      learnt += std::fabs(fitted.estimate - before.parameters.at(place).estimate) / deviation;
    }
    // Against a fifth of g's deviation before the run.
    EXPECT_NEAR(in_sample(3), told[3], kLargestGap * 0.04) << index << ": g";
  }
  EXPECT_GT(learnt / (2 * kProblems), 4 * kLargestGap) << "the runs teach too little for this test to fail";
}

}  // namespace
}  // namespace dsml::test
