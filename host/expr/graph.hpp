// Expressions as a graph in which equal subexpressions are one vertex, and its flat program.
#pragma once

#include <cstdint>
#include <map>
#include <tuple>
#include <vector>

#include "kernels/program/program.hpp"

namespace dsml::expr {

/// A vertex of a Graph. Operands always have lower numbers than their results.
using Value = int;

/// Registers: [constants | variables | values of time alone | results].
struct Program {
  std::vector<double> constants;
  int variable_count = 0;
  int timed_count = 0;
  std::vector<double> timed;  ///< a row for each step
  std::vector<kernels::Instruction> instructions;
  int first_late = 0;          ///< the instructions from this one on need a late variable
  std::vector<int> arguments;  ///< of queries and calls, whose `b` points here
  std::vector<int> registers;  ///< of each Value; -1 if the outputs do not need it

  [[nodiscard]] int first_variable() const { return static_cast<int>(constants.size()); }
  [[nodiscard]] int first_result() const { return first_variable() + variable_count + timed_count; }
  [[nodiscard]] int register_count() const { return first_result() + static_cast<int>(instructions.size()); }
};

class Graph {
 public:
  /// The last `late_count` variables get their values only part-way through the program.
  explicit Graph(int variable_count, int late_count = 0);

  [[nodiscard]] static Value variable(int index) { return index; }
  [[nodiscard]] Value time() const { return variable_count_; }
  Value constant(double number);
  Value apply(kernels::Op op, Value a);
  Value apply(kernels::Op op, Value a, Value b);
  Value apply(kernels::Op op, Value a, Value b, Value c);
  /// The table lies at `offset` among `objects`, which must outlive the graph.
  Value look_up(const double* objects, int offset, Value x);
  Value query(kernels::Op op, int gp, std::vector<Value> arguments);
  /// The first result of a kCall, kLayer or kMpc; the others are the values that follow it.
  Value call(kernels::Op op, int index, int outputs, std::vector<Value> arguments);

  /// A few values without the kinks of abs, min and max, whose largest is `value`; or whose least is, if not `upper`.
  std::vector<Value> sides_of(Value value, bool upper = true, int depth = 0);

  [[nodiscard]] int size() const { return static_cast<int>(vertices_.size()); }
  /// For each variable, whether `value` is computed from it.
  [[nodiscard]] std::vector<bool> variables_of(Value value) const;

  /// Keeps what `outputs` need, and tabulates what depends on time alone for t = 0..last_step. If that is negative, the
  /// program computes it all from t.
  [[nodiscard]] Program link(const std::vector<Value>& outputs, int last_step) const;

 private:
  /// In order: a result is of the highest kind among its operands.
  enum class Kind : std::uint8_t { kConstant, kTimed, kVarying, kLate };

  struct Vertex {
    Kind kind;
    kernels::Op op = kernels::Op::kAdd;
    int index = 0;  ///< of a GP, a function or its output; or the offset of a table or a layer
    std::vector<Value> operands{};
    double number = 0;
  };

  Value intern(Vertex vertex);
  [[nodiscard]] std::vector<bool> needed_for(const std::vector<Value>& outputs, Kind first_computed) const;
  [[nodiscard]] std::vector<double> tabulate(const std::vector<Value>& timed, int last_step) const;

  int variable_count_;
  const double* objects_ = nullptr;
  std::vector<Vertex> vertices_;
  std::map<std::tuple<kernels::Op, int, std::vector<Value>, std::uint64_t>, Value> known_;
};

}  // namespace dsml::expr
