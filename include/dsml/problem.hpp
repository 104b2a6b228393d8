// A problem, member for member as in the problem file. Expressions are text in its language.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "dsml/error.hpp"

namespace dsml {

/// One summand of a covariance function. Whatever is left empty is fitted.
struct KernelTerm {
  std::string kernel = "auto";
  std::vector<double> lengthscales{};
  std::optional<double> signal_std{};
  std::vector<std::string> features{};  ///< empty: all features of the GP
  std::optional<double> alpha{};        ///< rq only
  std::vector<double> periods{};        ///< periodic only
  std::vector<double> centres{};        ///< linear only: where the term is zero; never fitted, and by default 0
  std::string times{};                  ///< a feature of the GP that the term's function is multiplied by
};

struct Gp {
  std::vector<std::string> features{};
  std::vector<KernelTerm> terms{KernelTerm{}};
  std::map<std::string, double> angles{};  ///< the period of each feature that has one; dsml sets it from the states
};

/// One entry of x(t+1) = known(x, u) + g(features) + w. With a `rate`, its integral takes the place of `known`.
struct State {
  std::string name{};
  std::string known{};
  std::optional<double> noise_std{};
  std::optional<Gp> gp{};
  std::optional<std::string> truth{};
  std::string rate{};
  std::optional<double> sensor_std = 0;  ///< empty: fitted
  std::optional<double> period{};
  bool hidden = false;  ///< no sensor reads it; controllers have their observer's estimate
};

/// A force, torque or rate that the equations use by its name: g(features) + w.
struct Unknown {
  std::string name{};
  std::optional<double> noise_std{};
  std::optional<Gp> gp{};
  std::optional<std::string> truth{};
  bool held = true;  ///< over each step; if not, g follows its features through the step, and only w is held
};

/// What is believed of a parameter before any log.
struct Prior {
  enum class Law : std::uint8_t { kNormal, kLogNormal, kUniform };

  static Prior normal(double mean, double deviation) { return {Law::kNormal, mean, deviation}; }
  static Prior lognormal(double median, double log_deviation) { return {Law::kLogNormal, median, log_deviation}; }
  static Prior uniform(double low, double high) { return {Law::kUniform, low, high}; }

  Law law = Law::kNormal;
  double first = 0;
  double second = 0;
};

/// A constant of the plant that is learnt.
struct Parameter {
  std::string name{};
  Prior prior{};
  std::optional<double> truth{};
  bool each_run = false;  ///< every log, run and task has a value of its own
};

/// A sensor that reads a function of the states and the parameters.
struct Output {
  std::string name{};
  std::string value{};
  std::optional<double> sensor_std = 0;  ///< empty: fitted
};

/// Defines name(x), from two columns of a file or else from `xs` and `ys`.
struct LookupTable {
  std::string name{};
  std::filesystem::path file{};
  std::string x{};
  std::string y{};
  std::vector<double> xs{};
  std::vector<double> ys{};
};

/// outputs = activation(weights inputs + biases)
struct Layer {
  std::vector<std::vector<double>> weights{};  ///< a row for each output
  std::vector<double> biases{};                ///< empty: zeros
  std::string activation = "linear";
};

/// Defines a function for each output, from a JSON file or else from `layers`.
struct Network {
  std::string name{};
  std::filesystem::path file{};
  std::vector<Layer> layers{};
  std::vector<std::string> outputs{};  ///< empty: `name` if there is one output, and else name_0, name_1 and so on
};

/// A cell's value counts as value * scale + offset.
struct Column {
  std::string header{};
  int lag = 0;
  double scale = 1;
  double offset = 0;
  bool derivative = false;  ///< of that, by time
};

/// Earlier measurements: a file, or columns of numbers in memory with NaN for a missing value.
struct DataSource {
  std::filesystem::path path{};
  std::map<std::string, std::vector<double>> values{};
  std::optional<std::string> time{};
  std::optional<double> step{};
  std::map<std::string, Column> columns{};
  double time_scale = 1;
  double time_offset = 0;
  std::optional<std::string> run{};  ///< the header of a column that tells runs apart
};

struct Initial {
  enum class Law : std::uint8_t { kFixed, kUniform, kNormal };

  static Initial fixed(double value) { return {Law::kFixed, value, 0}; }
  static Initial uniform(double low, double high) { return {Law::kUniform, low, high}; }
  static Initial normal(double mean, double deviation) { return {Law::kNormal, mean, deviation}; }

  Law law = Law::kFixed;
  double first = 0;
  double second = 0;
  // In an experiment or a log, expressions that take the place of those two.
  std::string first_expression{};
  std::string second_expression{};
};

struct Memory {
  Initial initial{};
  std::string next{};
};

/// The steps at which a constraint is checked. Both ends count.
struct Window {
  std::optional<int> from{};
  std::optional<int> to{};
};

struct Bounds {
  double low = 0;
  double high = 0;
};

/// A predictive controller, for the inputs that have no control law.
struct Mpc {
  int steps = 0;
  std::vector<std::string> cost{};  ///< their squares are summed
  std::vector<std::string> terminal{};
  std::map<std::string, Bounds> limits{};
  std::vector<std::string> keep{};
  int iterations = 5;
  double penalty = 100;  ///< times the excess over a constraint of `keep` is one more cost
};

struct Task {
  std::string name{};
  int horizon = 0;
  std::map<std::string, Initial> initial{};
  std::map<std::string, std::string> control{};
  std::vector<std::string> require{};
  std::map<std::string, Memory> memory{};
  std::map<std::string, Initial> vary{};
  std::map<int, Window> windows{};  ///< by position in `require`
  std::optional<Mpc> mpc{};
};

/// A kind of run that a rig can make. Its task needs no `require`, and has no `vary`.
struct Experiment {
  Task task{};
  std::map<std::string, Bounds> parameters{};
  std::string cost = "1";
};

/// Measurement locations: a row for each point, a column for each feature, in any order.
/// Or runs: the columns are then parameters, with NaN where a run has no such parameter.
struct Design {
  std::vector<std::string> features{};
  std::vector<std::vector<double>> points{};
  std::vector<std::string> notes{};                       ///< on rows that load_design skipped
  std::optional<std::vector<std::string>> experiments{};  ///< of each run; none for points
  std::vector<std::string> free{};                        ///< the columns whose values change nothing
  // The other columns of each point's row in design.candidates.
  std::vector<std::string> other_columns{};
  std::vector<std::vector<std::string>> other_cells{};
};

/// The `[design]` table.
struct DesignGoal {
  double delta = 0;
  std::map<std::string, Bounds> bounds{};
  double confidence = 0.95;
  int max_points = 50;
  std::vector<std::string> require{};
  std::filesystem::path candidates{};
  std::optional<double> risk{};  ///< that some run breaks its `require`; by default, delta
  std::string cost{};            ///< of a point; by default, 1
  bool repeats = true;
};

/// C++ that expressions may call. Only make_functions in dsml/functions.hpp fills it in; its
/// members are not for other use.
struct Functions {
  struct Signature {
    std::vector<std::string> outputs;
    int inputs;
  };
  using Launcher = int (*)(const void* launch, const void* arguments, int device, void* stream);

  std::vector<Signature> signatures{};
  std::vector<double> objects{};
  void (*forward)(const void*, int, const int*, const double*, double*) = nullptr;
  void (*backward)(const void*, int, const int*, const double*, int, double*) = nullptr;
  Launcher launch = nullptr;
};

struct Problem {
  std::vector<std::string> inputs{};
  std::map<std::string, std::string> define{};  ///< "dt" or "tube(t)" to an expression
  std::vector<State> states{};
  std::vector<DataSource> data{};
  std::vector<Task> tasks{};
  std::optional<DesignGoal> design{};
  Functions functions{};

  /// Only for messages: the file, the line of each key such as "task[0].horizon", and how it was read.
  std::string file{};
  std::map<std::string, int> lines{};
  std::vector<std::string> notes{};

  std::optional<double> step{};
  int substeps = 1;
  std::vector<Unknown> unknowns{};
  std::vector<LookupTable> tables{};
  std::vector<Experiment> experiments{};
  std::vector<Network> networks{};
  DataSource data_settings{};  ///< those of the [data] table itself, for reading other logs
  std::vector<Parameter> parameters{};
  std::vector<Output> outputs{};
  /// data.initial: where logs start. Its expressions are of the first row's readings.
  std::map<std::string, Initial> log_initial{};
  std::vector<DataSource> holdout{};  ///< logs that are scored and never fitted
  /// What it was read from, and the folder that its paths were relative to. Only suggested.toml needs them.
  std::string text{};
  std::filesystem::path directory{};
};

DSML_EXPORT Problem load_problem(const std::filesystem::path& path);

/// Reads the text of a problem file whose paths are relative to `directory`.
DSML_EXPORT Problem parse_problem(std::string_view toml, const std::filesystem::path& directory = {});

/// Reads a table with a column for each feature of the problem's GPs, or a table of runs.
DSML_EXPORT Design load_design(const Problem& problem, const std::filesystem::path& path);

}  // namespace dsml
