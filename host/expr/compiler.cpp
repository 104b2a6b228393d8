#include "host/expr/compiler.hpp"

#include <fmt/format.h>

#include <numeric>

#include "host/expr/names.hpp"

namespace dsml::expr {
namespace {

using kernels::Op;
using Kind = Node::Kind;
using Locals = std::map<std::string, Value>;

/// A condition whose comparisons are compiled.
struct Choice {
  Kind kind;
  Value test = 0;  ///< of a comparison
  std::vector<Choice> parts{};
};

class Compiler {
 public:
  Compiler(const Vocabulary& vocabulary, const Scope& scope, const Source& source, Graph& graph)
      : vocabulary_(vocabulary), scope_(scope), source_(source), graph_(graph) {}

  Compiled compile(const Node& root) {
    const Value value = lower(root, {});
    return {value, std::move(mentions_)};
  }

 private:
  Value lower(const Node& node, const Locals& locals) {
    if (++expansion_ > kMaxExpansion || ++depth_ > kMaxDepth) {
      reject(source_,
             fmt::format("definitions expand to more than {} operations or {} levels", kMaxExpansion, kMaxDepth),
             "simplify the definitions that use one another many times over");
    }
    const Value value = lower_node(node, locals);
    --depth_;
    return value;
  }

  Value lower_node(const Node& node, const Locals& locals) {
    if (node.kind == Kind::kNumber) return graph_.constant(node.number);
    if (node.kind == Kind::kName) return lower_name(node.name, locals);
    if (node.kind == Kind::kCall) vocabulary_.check_call(node, source_);
    if (node.kind == Kind::kCall && node.name == "if") {
      const Choice choice = lower_condition(node.children[0], locals);
      const Value then = lower(node.children[1], locals);
      return choose(choice, then, lower(node.children[2], locals));
    }

    std::vector<Value> operands;
    operands.reserve(node.children.size());
    for (const Node& child : node.children) operands.push_back(lower(child, locals));
    switch (node.kind) {
      case Kind::kNegate:
        return graph_.apply(Op::kNegate, operands[0]);
      case Kind::kAtMost:
        return graph_.apply(Op::kSubtract, operands[0], operands[1]);
      // These two come here only in constraints.
      case Kind::kAnd:
        return fold(Op::kMax, operands);
      case Kind::kOr:
        return fold(Op::kMin, operands);
      case Kind::kCall:
        return lower_call(node, std::move(operands));
      default:
        break;
    }
    Value value = operands[0];
    for (std::size_t index = 0; index < node.ops.size(); ++index) {
      value = graph_.apply(node.ops[index], value, operands[index + 1]);
    }
    return value;
  }

  Value fold(Op op, const std::vector<Value>& operands) {
    Value value = operands[0];
    for (std::size_t index = 1; index < operands.size(); ++index) value = graph_.apply(op, value, operands[index]);
    return value;
  }

  Choice lower_condition(const Node& node, const Locals& locals) {
    Choice choice{node.kind};
    if (node.kind == Kind::kAnd || node.kind == Kind::kOr) {
      for (const Node& child : node.children) choice.parts.push_back(lower_condition(child, locals));
      return choice;
    }
    Value left = lower(node.children[0], locals);
    Value right = lower(node.children[1], locals);
    // a < b is the opposite of b <= a.
    if (node.kind == Kind::kLess) std::swap(left, right);
    choice.test = graph_.apply(Op::kSubtract, left, right);
    if (node.kind == Kind::kEqual || node.kind == Kind::kUnequal) choice.test = graph_.apply(Op::kAbs, choice.test);
    return choice;
  }

  /// Nested, so that a NaN in a part that does not decide stays out, as in `x > 0 and log(x) < 1`.
  Value choose(const Choice& choice, Value then, Value otherwise) {
    if (choice.parts.empty()) {
      if (choice.kind == Kind::kLess || choice.kind == Kind::kUnequal) std::swap(then, otherwise);
      return graph_.apply(Op::kSelect, choice.test, then, otherwise);
    }
    Value& rest = choice.kind == Kind::kAnd ? then : otherwise;
    for (std::size_t part = choice.parts.size(); part-- > 0;) rest = choose(choice.parts[part], then, otherwise);
    return rest;
  }

  /// Once for each set of arguments, however often it is used.
  Value expand(const Definition& defined, const std::vector<Value>& arguments) {
    if (const auto known = expanded_.find({&defined, arguments}); known != expanded_.end()) return known->second;
    Locals locals;
    for (std::size_t index = 0; defined.parameters && index < arguments.size(); ++index) {
      locals[(*defined.parameters)[index]] = arguments[index];
    }
    const Value value = lower(defined.body, locals);
    expanded_[{&defined, arguments}] = value;
    return value;
  }

  Value lower_name(const std::string& name, const Locals& locals) {
    if (const auto local = locals.find(name); local != locals.end()) return local->second;
    if (const auto outer = scope_.values.find(name); outer != scope_.values.end()) {
      mentions_.insert(name);
      return outer->second;
    }
    if (const Definition* defined = vocabulary_.definition(name); defined != nullptr && !defined->parameters) {
      return expand(*defined, {});
    }
    if (name == "pi") return graph_.constant(kernels::kPi);
    if (vocabulary_.is_variable(name)) {
      const bool has_mean = scope_.allows_queries && vocabulary_.query("mean_" + name) != nullptr;
      reject(source_, quote(name) + " is not available",
             has_mean ? fmt::format("use mean_{}(...), which is what the controller has learnt of it", name)
                      : scope_.rule);
    }
    std::vector<std::string> visible;
    visible.reserve(scope_.values.size());
    for (const auto& entry : scope_.values) visible.push_back(entry.first);
    vocabulary_.reject_name(name, source_, visible);
  }

  Value lower_call(const Node& call, std::vector<Value> operands) {
    if (const Query* query = vocabulary_.query(call.name)) {
      if (!scope_.allows_queries) reject(source_, quote(call.name) + " is not available", scope_.rule);
      return graph_.query(query->op, query->gp, std::move(operands));
    }
    if (const Definition* defined = vocabulary_.definition(call.name); defined != nullptr && defined->parameters) {
      return expand(*defined, operands);
    }
    if (const int* offset = vocabulary_.table(call.name)) {
      return graph_.look_up(vocabulary_.functions().objects.data(), *offset, operands[0]);
    }
    if (const Output* output = vocabulary_.output(call.name)) {
      const auto outputs = static_cast<int>(vocabulary_.functions().signatures[output->function].outputs.size());
      return graph_.call(Op::kCall, output->function, outputs, std::move(operands)) + output->index;
    }
    if (const NetworkOutput* output = vocabulary_.network_output(call.name)) {
      for (const int offset : output->layers) {
        const int count = kernels::DenseLayer{&vocabulary_.functions().objects[offset]}.outputs();
        const Value first = graph_.call(Op::kLayer, offset, count, operands);
        operands.resize(count);
        std::iota(operands.begin(), operands.end(), first);
      }
      return operands[output->index];
    }
    if (call.name == "clamp") {
      return graph_.apply(Op::kMin, graph_.apply(Op::kMax, operands[0], operands[1]), operands[2]);
    }
    const Op op = Vocabulary::builtin(call.name)->op;
    return operands.size() == 1 ? graph_.apply(op, operands[0]) : fold(op, operands);
  }

  const Vocabulary& vocabulary_;
  const Scope& scope_;
  const Source& source_;
  Graph& graph_;
  std::set<std::string> mentions_;
  std::map<std::pair<const Definition*, std::vector<Value>>, Value> expanded_;
  int expansion_ = 0;
  int depth_ = 0;
};

}  // namespace

Compiled compile_expression(const Vocabulary& vocabulary, const Scope& scope, const Source& source, Graph& graph) {
  return Compiler(vocabulary, scope, source, graph).compile(parse_expression(source));
}

Compiled compile_constraint(const Vocabulary& vocabulary, const Scope& scope, const Source& source, Graph& graph) {
  return Compiler(vocabulary, scope, source, graph).compile(parse_constraint(source));
}

}  // namespace dsml::expr
