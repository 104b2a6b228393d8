// The gradient through MPC and through networks.
#include <fmt/format.h>

#include "host/sampling/basis.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

// The plan cannot move p, so Gauss-Newton leaves nothing out, and the first input has a closed form.
TEST(Mpc, HasTheGradientOfItsClosedForm) {
  const std::string plant = R"toml(
inputs = ["u"]
design = { delta = 0.1, bounds = { p = [0, 3] } }
state = [{ name = "p", known = "p + 0.3" }, { name = "x", known = "x + u", noise_std = 0.02, gp = { features = ["p"], kernel = "se", lengthscales = 1, signal_std = 0.3 } }]
[[task]]
name = "hold"
horizon = 6
initial = { p = 0, x = 0.5 }
require = ["abs(x + 0.1*mean_x(p)) <= 0.4"]
)toml";
  const Engine planned(
      parse_problem(plant + R"x(mpc = { steps = 2, cost = ["x", "u"], terminal = ["x + std_x(p)"] })x"));
  const Engine closed(
      parse_problem(plant + R"x(control.u = "-(3*(x + mean_x(p)) + mean_x(p + 0.3) + std_x(p + 0.6))/5")x"));
  engine::Simulator theirs(closed.plan, 1, {});
  backend::Request request = with_gradient({.design = closed.design({0.4, 1.7}), .count = 9});
  for (const auto& basis : {std::shared_ptr<const backend::Basis>(), {engine::build_basis(theirs, {}, {})}}) {
    request.cases[0].basis = basis;
    const backend::Tally found = totals(engine::Simulator(planned.plan, 1, {}), request);
    const backend::Tally expected = totals(theirs, request);
    EXPECT_NEAR(found.loss(), expected.loss(), 1e-8);
    EXPECT_GT(std::fabs(expected.gradient()[0]), 0.01);
    for (const int slot : {0, 1}) EXPECT_NEAR(found.gradient()[slot], expected.gradient()[slot], 1e-7);
  }
}

TEST(Mpc, HasAGradientThatLeadsDownhillUnderLimits) {
  Problem problem = load_case("mpc", 24);
  problem.data.clear();
  problem.states[1].noise_std = 0.003;
  const Engine engine(problem);
  engine::Simulator cpu(engine.plan, 1, {2});
  engine::Design design = engine.design({1.8, 0.6});
  const double before = totals(cpu, plain({.design = design, .count = 200})).loss();
  for (int step = 0; step < 5; ++step) {
    const backend::Request request{.cases = {{.design = design, .count = 40}}, .gradient = true, .gradient_limit = 8};
    const std::vector<double> slopes = totals(cpu, request).gradient();
    for (const int axis : {0, 1})
      design.items[0].values[axis] -=
          0.1 * engine.plan.coordinate_scales[axis] * slopes[axis] / std::hypot(slopes[0], slopes[1]);
  }
  // The task ends at q = 1.
  EXPECT_NEAR(design.items[0].values[0], 1, 0.25);
  EXPECT_LT(totals(cpu, plain({.design = design, .count = 200})).loss(), before - 0.5);
}

TEST(Network, HasTheValuesAndTheGradientOfItsTextForm) {
  const std::map<std::string, std::string> activations = {{"linear", "a"},
                                                          {"tanh", "tanh(a)"},
                                                          {"relu", "max(a, 0)"},
                                                          {"sigmoid", "1/(1 + exp(-a))"},
                                                          {"softplus", "log(1 + exp(a))"},
                                                          {"elu", "if(a < 0, exp(a) - 1, a)"},
                                                          {"leaky_relu", "max(a, 0.01*a)"}};
  for (const auto& [name, formula] : activations) {
    Problem dense = load_case("tank", 10);
    dense.tasks[0].control["pump"] += " + net(h, mean_h(h, 1))";
    Problem text = dense;
    Layer hidden{.activation = name};
    Layer last{{{}}, {0.01}};
    std::string sum = "0.01";
    // More units than one strip.
    for (int unit = 0; unit < 11; ++unit) {
      hidden.weights.push_back({std::sin(unit), 3 * std::cos(2 * unit)});
      hidden.biases.push_back(0.2 * (unit - 5));
      last.weights[0].push_back(0.02 * std::cos(unit));
      sum += fmt::format(" + {}*unit({}*x + {}*y + {})", last.weights[0][unit], hidden.weights[unit][0],
                         hidden.weights[unit][1], hidden.biases[unit]);
    }
    dense.networks = {{.name = "net", .layers = {hidden, last}}};
    text.define["unit(a)"] = formula;
    text.define["net(x, y)"] = sum;
    const auto run = [](const Problem& problem) {
      const Engine engine(problem);
      return totals(engine::Simulator(engine.plan, 1, {}),
                    with_gradient({.design = engine.some_design(2), .count = 9}));
    };
    const backend::Tally found = run(dense);
    const backend::Tally expected = run(text);
    EXPECT_NEAR(found.loss(), expected.loss(), 1e-8) << name;
    for (std::size_t slot = 0; slot < 4; ++slot)
      EXPECT_NEAR(found.gradient()[slot], expected.gradient()[slot], 1e-8) << name;
  }
}

}  // namespace
}  // namespace dsml::test
