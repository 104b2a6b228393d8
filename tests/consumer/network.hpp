// A plant, a controller and a constraint in the user's own C++, for the CPU and the GPU.
#pragma once

#include <dsml/dsml.hpp>
#include <dsml/functions.hpp>

namespace consumer {

/// One hidden layer, from the tracking error and the model's mean to the input.
struct Network {
  static constexpr int kInputs = 2;
  static constexpr int kOutputs = 1;
  static constexpr int kHidden = 3;

  double hidden[kHidden][kInputs] = {{0.5, 0}, {0, -0.2}, {0.3, -0.1}};
  double output[kHidden] = {1.2, 4.5, 1};

  template <class T>
  DSML_FUNCTION void operator()(const T* inputs, T* outputs) const {
    outputs[0] = 0;
    for (int unit = 0; unit < kHidden; ++unit) {
      outputs[0] += output[unit] * tanh((hidden[unit][0] * inputs[0]) + (hidden[unit][1] * inputs[1]));
    }
  }
};

/// The next state, and the effort that a constraint limits.
struct Plant {
  static constexpr int kInputs = 2;
  static constexpr int kOutputs = 2;

  template <class T>
  DSML_FUNCTION void operator()(const T* inputs, T* outputs) const {
    outputs[0] = inputs[0] + inputs[1] - (0.02 * sin(inputs[0]));
    outputs[1] = hypot(inputs[1], 0.1 * inputs[0]);
  }
};

inline dsml::Problem network_problem() {
  return {.inputs = {"u"},
          .states = {{"x", "advance(x, u)", 0.01, dsml::Gp{{"x"}, {{"se", {1}, 0.2}}}}},
          .tasks = {{"ramp",
                     10,
                     {{"x", dsml::Initial::normal(0, 0.01)}},
                     {{"u", "network(0.15*(t + 1) - x, mean_x(x))"}},
                     {"abs(x - 0.15*t) <= 0.15", "effort(x, u) <= 1"}}},
          .design = dsml::DesignGoal{0.05, {{"x", {-1, 2}}}},
          .functions = dsml::make_functions({{"network"}, {"advance", "effort"}}, Network{}, Plant{})};
}

inline dsml::Problem network_problem_as_text() {
  dsml::Problem problem = network_problem();
  problem.functions = {};
  problem.define = {{"network(e, m)", "1.2*tanh(0.5*e) + 4.5*tanh(-0.2*m) + tanh(0.3*e - 0.1*m)"},
                    {"advance(x, u)", "x + u - 0.02*sin(x)"},
                    {"effort(x, u)", "hypot(u, 0.1*x)"}};
  return problem;
}

}  // namespace consumer
