#include "tests/support/helpers.hpp"

#include "host/fitting/fitted_model.hpp"
#include "host/numeric/statistics.hpp"
#include "host/search/margins.hpp"

namespace dsml::test {

std::filesystem::path source(const std::string& path) { return std::filesystem::path(DSML_SOURCE_DIR) / path; }

bool has_shared_data() { return std::filesystem::exists(source("../shared/data/pendulum")); }

Problem load_case(const std::string& name, int horizon) {
  std::string folder = "tests/cases/";
  if (name == "paper") folder = "examples/";
  if (name == "pendulum") folder = "../shared/cases/";
  Problem problem = load_problem(source(folder + name + "/problem.toml"));
  for (Task& task : problem.tasks) task.horizon = std::min(task.horizon, horizon);
  return problem;
}

Engine::Engine(const Problem& problem, model::Dynamics dynamics)
    : plant(problem),
      dataset(model::load_dataset(plant)),
      plan(model::make_plan(plant, fitting::fit_model(plant, dataset, 1, {}, fitting::Checking::kOff).processes,
                            dynamics)) {
  search::calibrate_margins(plan);
}

model::Locations Engine::some_design(int points) const {
  numeric::Random random(7, 0);
  model::Locations design;
  for (int point = 0; point < points; ++point) {
    for (const std::string& name : plant.coordinates()) {
      const Bounds bounds = plant.goal().bounds.at(name);
      design.push_back(std::lerp(bounds.low, bounds.high, 0.3 + (0.4 * random.uniform())));
    }
  }
  return design;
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
