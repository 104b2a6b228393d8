#include "host/expr/graph.hpp"

#include <algorithm>
#include <bit>

namespace dsml::expr {

using kernels::Op;

Graph::Graph(int variable_count, int late_count)
    : variable_count_(variable_count), vertices_(variable_count - late_count, {Kind::kVarying}) {
  vertices_.resize(variable_count, {Kind::kLate});
  vertices_.push_back({Kind::kTimed});
}

Value Graph::intern(Vertex vertex) {
  const auto [entry, added] =
      known_.try_emplace({vertex.op, vertex.index, vertex.operands, std::bit_cast<std::uint64_t>(vertex.number)},
                         static_cast<Value>(vertices_.size()));
  if (added) vertices_.push_back(std::move(vertex));
  return entry->second;
}

Value Graph::constant(double number) { return intern({.kind = Kind::kConstant, .number = number}); }

Value Graph::apply(Op op, Value a) { return apply(op, a, a, a); }

Value Graph::apply(Op op, Value a, Value b) {
  if (op == Op::kPower && vertices_[b].kind == Kind::kConstant && vertices_[b].number == 2) {
    return apply(Op::kMultiply, a, a, a);
  }
  return apply(op, a, b, a);
}

Value Graph::apply(Op op, Value a, Value b, Value c) {
  const Kind kind = std::max({vertices_[a].kind, vertices_[b].kind, vertices_[c].kind});
  if (kind == Kind::kConstant) {
    return constant(kernels::apply(op, vertices_[a].number, vertices_[b].number, vertices_[c].number));
  }
  return intern({.kind = kind, .op = op, .operands = {a, b, c}});
}

Value Graph::look_up(const double* objects, int offset, Value x) {
  objects_ = objects;
  if (vertices_[x].kind == Kind::kConstant)
    return constant(kernels::look_up(objects + offset, vertices_[x].number).first);
  return intern({.kind = vertices_[x].kind, .op = Op::kLookup, .index = offset, .operands = {x}});
}

Value Graph::query(Op op, int gp, std::vector<Value> arguments) {
  Kind kind = op == Op::kPath ? Kind::kLate : Kind::kVarying;
  for (const Value argument : arguments) kind = std::max(kind, vertices_[argument].kind);
  return intern({.kind = kind, .op = op, .index = gp, .operands = std::move(arguments)});
}

Value Graph::call(Op op, int index, int outputs, std::vector<Value> arguments) {
  const Value first = query(op, index, std::move(arguments));
  for (int output = 1; output < outputs; ++output) query(Op::kOutput, output, {first});
  return first;
}

std::vector<Value> Graph::sides_of(Value value, bool upper, int depth) {
  constexpr std::size_t kMostSides = 16;
  constexpr int kDeepest = 10;
  // A copy, since new vertices move the others.
  const Vertex vertex = vertices_[value];
  if (vertex.kind < Kind::kVarying || vertex.operands.size() != 3 || vertex.op >= Op::kSelect || depth == kDeepest)
    return {value};
  const auto of = [&](int operand, bool keeps_sign = true) {
    return sides_of(vertex.operands[operand], upper == keeps_sign, depth + 1);
  };
  std::vector<Value> sides;
  const auto combine = [&](const std::vector<Value>& firsts, const std::vector<Value>& seconds) {
    for (const Value first : firsts) {
      for (const Value second : seconds) sides.push_back(apply(vertex.op, first, second));
    }
  };
  const auto add_negated = [&] {
    for (const Value side : of(0, false)) sides.push_back(apply(Op::kNegate, side));
  };
  const auto is_constant = [&](int operand) { return vertices_[vertex.operands[operand]].kind == Kind::kConstant; };
  const auto is_positive = [&](int operand) { return vertices_[vertex.operands[operand]].number > 0; };
  if (vertex.op == (upper ? Op::kMax : Op::kMin)) {
    sides = of(0);
    std::ranges::copy(of(1), std::back_inserter(sides));
  } else if (vertex.op == Op::kAbs && upper) {
    sides = of(0);
    add_negated();
  } else if (vertex.op == Op::kNegate) {
    add_negated();
  } else if (vertex.op == Op::kAdd || vertex.op == Op::kSubtract) {
    const std::vector<Value> firsts = of(0);
    combine(firsts, of(1, vertex.op == Op::kAdd));
  } else if ((vertex.op == Op::kMultiply || vertex.op == Op::kDivide) && is_constant(1)) {
    combine(of(0, is_positive(1)), {vertex.operands[1]});
  } else if (vertex.op == Op::kMultiply && is_constant(0)) {
    combine({vertex.operands[0]}, of(1, is_positive(0)));
  }
  return sides.size() < 2 || sides.size() > kMostSides ? std::vector{value} : sides;
}

std::vector<double> Graph::tabulate(const std::vector<Value>& timed, int last_step) const {
  std::vector<double> table;
  std::vector<double> values(vertices_.size());
  for (int step = 0; !timed.empty() && step <= last_step; ++step) {
    values[time()] = step;
    for (std::size_t index = time() + 1; index < vertices_.size(); ++index) {
      const Vertex& vertex = vertices_[index];
      if (vertex.kind == Kind::kConstant) values[index] = vertex.number;
      if (vertex.kind != Kind::kTimed) continue;
      const double first = values[vertex.operands[0]];
      values[index] = vertex.op == Op::kLookup
                          ? kernels::look_up(objects_ + vertex.index, first).first
                          : kernels::apply(vertex.op, first, values[vertex.operands[1]], values[vertex.operands[2]]);
    }
    for (const Value value : timed) table.push_back(values[value]);
  }
  return table;
}

std::vector<bool> Graph::needed_for(const std::vector<Value>& outputs, Kind first_computed) const {
  std::vector<bool> needed(vertices_.size());
  for (const Value output : outputs) needed[output] = true;
  for (Value value = size() - 1; value >= 0; --value) {
    if (!needed[value] || vertices_[value].kind < first_computed) continue;
    for (const Value operand : vertices_[value].operands) needed[operand] = true;
  }
  return needed;
}

std::vector<bool> Graph::variables_of(Value value) const {
  std::vector<bool> needed = needed_for({value}, Kind::kVarying);
  needed.resize(variable_count_);
  return needed;
}

Program Graph::link(const std::vector<Value>& outputs, int last_step) const {
  const Value count = size();
  const bool has_table = last_step >= 0;
  const auto kind_of = [&](Value value) {
    return !has_table && value != time() && vertices_[value].kind == Kind::kTimed ? Kind::kVarying
                                                                                  : vertices_[value].kind;
  };
  std::vector<bool> needed = needed_for(outputs, has_table ? Kind::kVarying : Kind::kTimed);
  // A call writes all its outputs, so each keeps its register.
  for (Value value = time(); value < count; ++value) {
    if (vertices_[value].op == Op::kOutput) needed[value] = needed[vertices_[value].operands[0]];
  }

  Program program;
  program.registers.assign(count, -1);
  int next = 0;
  const auto allocate = [&](Kind kind) {
    std::vector<Value> chosen;
    for (Value value = time(); value < count; ++value) {
      if (!needed[value] || kind_of(value) != kind) continue;
      program.registers[value] = next++;
      chosen.push_back(value);
    }
    return chosen;
  };

  for (const Value value : allocate(Kind::kConstant)) program.constants.push_back(vertices_[value].number);
  program.variable_count = variable_count_;
  for (Value value = 0; value < variable_count_; ++value) program.registers[value] = next++;
  const std::vector<Value> timed = allocate(Kind::kTimed);
  program.timed_count = static_cast<int>(timed.size());
  program.timed = tabulate(timed, last_step);

  std::vector<Value> results = allocate(Kind::kVarying);
  program.first_late = static_cast<int>(results.size());
  std::ranges::copy(allocate(Kind::kLate), std::back_inserter(results));
  for (const Value value : results) {
    const Vertex& vertex = vertices_[value];
    const auto operand = [&](int index) { return program.registers[vertex.operands[index]]; };
    if (vertex.op < Op::kCall) {
      program.instructions.push_back(vertex.op == Op::kLookup
                                         ? kernels::Instruction{vertex.op, operand(0), vertex.index, 0}
                                         : kernels::Instruction{vertex.op, operand(0), operand(1), operand(2)});
      continue;
    }
    program.instructions.push_back({vertex.op, vertex.index, static_cast<int>(program.arguments.size()), 0});
    for (const Value argument : vertex.operands) program.arguments.push_back(program.registers[argument]);
  }
  return program;
}

}  // namespace dsml::expr
