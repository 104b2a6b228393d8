// What many tests need.
#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <functional>
#include <string>

#include "dsml/dsml.hpp"
#include "host/design/menu.hpp"
#include "host/logs/dataset.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::test {

using engine::Question;

/// A path within the repository.
std::filesystem::path source(const std::string& path);

/// One of tests/cases, "paper", or "pendulum" if ../shared is there. Tasks end after `horizon` steps at most.
Problem load_case(const std::string& name, int horizon = 1000);
bool has_shared_data();
/// Each with a design: runs under every way that a controller can learn from them.
std::vector<std::pair<Problem, engine::Design>> problems_with_runs();
/// Each with a design that a filter reads: runs with and without a GP, and points.
std::vector<std::pair<Problem, engine::Design>> problems_with_a_filter();
/// The pilots' tasks as experiments too, with a design of runs.
std::pair<Problem, engine::Design> pilots_with_runs();

struct WithFilter {};

/// A problem, compiled.
struct Engine {
  /// Each step of a run is a measurement of its own, as the reference has it.
  explicit Engine(const Problem& problem, engine::Dynamics dynamics = engine::Dynamics::kModel);
  /// The filter reads the logs and the runs.
  Engine(const Problem& problem, WithFilter tag);

  /// From the numbers that a checkpoint would have: each point's coordinates, or each run's experiment and parameters.
  [[nodiscard]] engine::Design design(const std::vector<double>& numbers) const {
    return engine::Menu(plant).unpack(numbers);
  }
  /// A few locations, spread over the bounds.
  [[nodiscard]] engine::Design some_design(int points) const;

  /// The plan's processes under other kernels: one of each stationary family in turn, with a trend, other
  /// noise, and for odd `variant`s without the last row of data.
  [[nodiscard]] engine::Processes other_kernels(int variant) const;
  /// Cases with gradient that differ in their designs, kernels and numbers of samples.
  [[nodiscard]] backend::Request mixed_request(int cases) const;

  engine::Plant plant;
  engine::Dataset dataset;
  engine::Plan plan;
};

inline backend::Request plain(const backend::Case& samples) { return {{samples}}; }
inline backend::Request with_gradient(const backend::Case& samples) { return {{samples}, true}; }

/// The totals of all of the request's cases.
template <class Runner>
backend::Tally totals(Runner&& backend, const backend::Request& request) {
  return backend::total(std::forward<Runner>(backend).run(request));
}

/// The message of the InputError that `work` throws; a test failure if there is none.
std::string input_error(const std::function<void()>& work);

testing::AssertionResult contains(const std::string& text, const std::string& part);

}  // namespace dsml::test
