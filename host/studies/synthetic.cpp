#include "host/studies/synthetic.hpp"

#include <fmt/format.h>

#include "host/gp/kernel.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

constexpr double kNoise = 0.02;
constexpr double kReach = 2;

std::string state_name(int state) { return fmt::format("x{}", state + 1); }
std::string input_name(int state) { return fmt::format("u{}", state + 1); }
int neighbour(const SyntheticSize& size, int state) { return (state + 1) % size.states; }

State make_state(const SyntheticSize& size, int state) {
  const std::string name = state_name(state);
  const std::string other = state_name(neighbour(size, state));
  Gp gp{{name, other}, {{"se", {0.8, 1.2}, 1}}};
  if (size.varied) {
    const std::vector<std::string> families = family_names();
    gp.terms = {{families[state % 4], {1.5, 2}, 1}, {families[4 + (state % 2)], {1}, 0.3, {name}}};
    if (family_of(gp.terms[0]) == Family::kRq) gp.terms[0].alpha = 2;
    if (family_of(gp.terms[1]) == Family::kPeriodic) gp.terms[1].periods = {3};
  }
  return {name, input_name(state), kNoise, gp, fmt::format("sin({})*cos({})", name, other)};
}

Task make_task(const SyntheticSize& size, int index) {
  Task task{fmt::format("task {}", index + 1), size.varied ? size.horizon - index : size.horizon};
  for (int state = 0; state < size.states; ++state) {
    const std::string name = state_name(state);
    const std::string features = fmt::format("({}, {})", name, state_name(neighbour(size, state)));
    const std::string phase = fmt::format("{}", index + state);
    task.initial[name] = Initial::fixed(0.5);
    std::string law = fmt::format("path(t + 1, {}) - mean_{}{}", phase, name, features);
    if (size.varied) {
      task.initial[name] = state % 2 == 0 ? Initial::normal(0.5, 0.1) : Initial::uniform(0, 1);
      task.memory["sum" + name] = {Initial::fixed(0), fmt::format("0.8*sum{0} + path(t, {1}) - {0}", name, phase)};
      law += fmt::format(" + 0.05*tanh(sum{0}) + 0.3*std_{0}{1} - 0.02*mean_{0}({0}, 0)", name, features);
    }
    task.control[input_name(state)] = law;
    task.require.push_back(fmt::format("abs({} - path(t, {})) <= {}", name, phase, size.varied ? 0.6 : 0.12));
  }
  return task;
}

}  // namespace

Problem synthetic_problem(SyntheticSize size) {
  Problem problem{.define = {{"path(t, phase)", "sin(t/8 + phase)"}}, .design = DesignGoal{.delta = 0.05}};
  DataSource& data = problem.data.emplace_back();
  numeric::Random random(0, 0);
  for (int state = 0; state < size.states; ++state) {
    problem.inputs.push_back(input_name(state));
    problem.states.push_back(make_state(size, state));
    problem.design->bounds[state_name(state)] = {-kReach, kReach};
    data.values[input_name(state)].resize(size.rows);
    std::vector<double>& values = data.values[state_name(state)];
    for (int row = 0; row < size.rows; ++row) values.push_back(std::lerp(-kReach, kReach, random.uniform()));
  }
  for (int state = 0; state < size.states; ++state) {
    std::vector<double>& next = data.values[state_name(state) + "_next"];
    for (int row = 0; row < size.rows; ++row) {
      next.push_back((std::sin(data.values[state_name(state)][row]) *
                      std::cos(data.values[state_name(neighbour(size, state))][row])) +
                     (kNoise * random.normal()));
    }
  }
  if (size.rows == 0) problem.data.clear();
  for (int task = 0; task < size.tasks; ++task) problem.tasks.push_back(make_task(size, task));
  return problem;
}

}  // namespace dsml::engine
