// The paper's example built in code, with its references and constraints in C++.
// Usage: paper PRIOR_CSV DESIGN_CSV
#include <dsml/dsml.hpp>
#include <dsml/functions.hpp>
#include <iostream>
#include <numbers>

namespace {

/// From t: the tube's radius, the circle, and the sweep.
struct References {
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 5;

  template <class T>
  DSML_FUNCTION void operator()(const T* inputs, T* outputs) const {
    const T angle = 2 * std::numbers::pi * inputs[0];
    outputs[0] = fmax(3 * exp(-inputs[0] / 5), 0.1);
    outputs[1] = sin(angle / 50);
    outputs[2] = cos(angle / 50);
    outputs[3] = 2 * sin(angle / 25);
    outputs[4] = cos(angle / 100);
  }
};

struct Distance {
  static constexpr int kInputs = 4;
  static constexpr int kOutputs = 1;

  template <class T>
  DSML_FUNCTION void operator()(const T* inputs, T* outputs) const {
    outputs[0] = hypot(inputs[0] - inputs[2], inputs[1] - inputs[3]);
  }
};

dsml::Task task(const std::string& name, const std::string& first, const std::string& second,
                const std::string& constraint) {
  return {name,
          100,
          {{"x1", dsml::Initial::fixed(2.16)}, {"x2", dsml::Initial::fixed(-0.58)}},
          {{"u1", first + " - mean_x1(x1, x2)"}, {"u2", second + " - mean_x2(x1, x2)"}},
          {constraint}};
}

}  // namespace

int main(int count, char** words) try {
  if (count != 3) return 2;
  const dsml::Problem problem{
      .inputs = {"u1", "u2"},
      .states = {{"x1", "u1", 0.01, dsml::Gp{{"x1", "x2"}, {{"se", {0.417, 12.822}, 15.861}}}},
                 {"x2", "u2", 0.01, dsml::Gp{{"x1", "x2"}, {{"se", {1.131, 0.548}, 0.785}}}}},
      .data = {{.path = words[1]}},
      .tasks = {task("origin", "0", "0", "distance(x1, x2, 0, 0) <= tube(t)"),
                task("circle", "circle1(t + 1)", "circle2(t + 1)",
                     "distance(x1, x2, circle1(t), circle2(t)) <= tube(t)"),
                task("sweep", "sweep1(t + 1)", "sweep2(t + 1)", "abs(x1) <= 2.5")},
      .design = dsml::DesignGoal{0.01, {{"x1", {-3, 3}}, {"x2", {-3, 3}}}},
      .functions = dsml::make_functions({{"tube", "circle1", "circle2", "sweep1", "sweep2"}, {"distance"}},
                                        References{}, Distance{})};
  std::cout << dsml::to_json(dsml::evaluate(problem, dsml::load_design(problem, words[2]), {.samples = 400}));
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
