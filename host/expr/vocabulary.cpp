#include "host/expr/vocabulary.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>

#include "dsml/error.hpp"
#include "host/expr/names.hpp"

namespace dsml::expr {
namespace {

using kernels::Op;

const std::map<std::string, Builtin>& builtins() {
  static const std::map<std::string, Builtin> table = {
      {"sin", {Op::kSin, 1}},       {"cos", {Op::kCos, 1}},           {"tan", {Op::kTan, 1}},
      {"asin", {Op::kAsin, 1}},     {"acos", {Op::kAcos, 1}},         {"atan", {Op::kAtan, 1}},
      {"atan2", {Op::kAtan2, 2}},   {"sinh", {Op::kSinh, 1}},         {"cosh", {Op::kCosh, 1}},
      {"tanh", {Op::kTanh, 1}},     {"exp", {Op::kExp, 1}},           {"log", {Op::kLog, 1}},
      {"sqrt", {Op::kSqrt, 1}},     {"abs", {Op::kAbs, 1}},           {"sign", {Op::kSign, 1}},
      {"floor", {Op::kFloor, 1}},   {"mod", {Op::kMod, 2}},           {"min", {Op::kMin, 2, true}},
      {"max", {Op::kMax, 2, true}}, {"hypot", {Op::kHypot, 2, true}}, {"clamp", {Op::kMin, 3}},
      {"if", {Op::kSelect, 3}}};
  return table;
}

/// Functions of other languages, for which the nearest name here would be another function.
const std::map<std::string, std::string>& other_forms() {
  static const std::map<std::string, std::string> table = {{"ln", "log(x)"},
                                                           {"log10", "log(x)/log(10)"},
                                                           {"log2", "log(x)/log(2)"},
                                                           {"log1p", "log(1 + x)"},
                                                           {"expm1", "exp(x) - 1"},
                                                           {"exp2", "2^x"},
                                                           {"pow", "x^y"},
                                                           {"power", "x^y"},
                                                           {"sqr", "x^2"},
                                                           {"square", "x^2"},
                                                           {"cbrt", "sign(x)*abs(x)^(1/3)"},
                                                           {"sgn", "sign(x)"},
                                                           {"sat", "clamp(x, lo, hi)"},
                                                           {"clip", "clamp(x, lo, hi)"},
                                                           {"ceil", "-floor(-x)"},
                                                           {"round", "floor(x + 0.5)"},
                                                           {"cot", "1/tan(x)"},
                                                           {"coth", "1/tanh(x)"},
                                                           {"sec", "1/cos(x)"},
                                                           {"sech", "1/cosh(x)"},
                                                           {"csc", "1/sin(x)"},
                                                           {"sinc", "if(x == 0, 1, sin(x)/x)"},
                                                           {"sind", "sin(x*pi/180)"},
                                                           {"cosd", "cos(x*pi/180)"},
                                                           {"tand", "tan(x*pi/180)"},
                                                           {"arcsin", "asin(x)"},
                                                           {"arccos", "acos(x)"},
                                                           {"arctan", "atan(x)"},
                                                           {"arctan2", "atan2(y, x)"},
                                                           {"asinh", "log(x + hypot(x, 1))"},
                                                           {"acosh", "log(x + sqrt(x^2 - 1))"},
                                                           {"atanh", "log((1 + x)/(1 - x))/2"},
                                                           {"sigmoid", "1/(1 + exp(-x))"},
                                                           {"relu", "max(0, x)"},
                                                           {"fmod", "mod(x, y), which has the sign of y"}};
  return table;
}

template <class Map>
const typename Map::mapped_type* find(const Map& map, const std::string& name) {
  const auto entry = map.find(name);
  return entry == map.end() ? nullptr : &entry->second;
}

bool contains(const std::vector<std::string>& names, const std::string& name) {
  return std::ranges::find(names, name) != names.end();
}

}  // namespace

struct Vocabulary::Walk {
  std::vector<std::string> path{};
  std::set<std::string> finished{};
  int depth = 0;
};

void Vocabulary::define(const std::string& head, const Source& body) {
  const Source head_source{head, body.where};
  const Node signature = parse_expression(head_source);
  const auto is_name = [](const Node& node) { return node.kind == Node::Kind::kName; };
  const bool is_function = signature.kind == Node::Kind::kCall;
  if (!is_name(signature) && !(is_function && std::ranges::all_of(signature.children, is_name))) {
    reject(head_source, "not a name to define", "write dt = 0.05 or \"tube(t)\" = \"...\"");
  }
  if (is_provided(signature.name) || signature.name == "t") {
    const char* other = network_output(signature.name) == nullptr ? " is built in" : " is also a network";
    reject(head_source, quote(signature.name) + (table(signature.name) == nullptr ? other : " is also a table"),
           "choose another name");
  }
  Definition definition{std::nullopt, body, parse_expression(body)};
  if (is_function) {
    std::vector<std::string>& parameters = definition.parameters.emplace();
    for (const Node& parameter : signature.children) {
      if (contains(parameters, parameter.name)) {
        reject(head_source, "two parameters are called " + quote(parameter.name), "rename one");
      }
      parameters.push_back(parameter.name);
    }
  }
  if (!definitions_.try_emplace(signature.name, std::move(definition)).second) {
    reject(head_source, quote(signature.name) + " is defined twice", "rename or remove one");
  }
}

void Vocabulary::add_functions(const Functions& functions) {
  functions_ = functions;
  for (int function = 0; function < std::ssize(functions.signatures); ++function) {
    int index = 0;
    for (const std::string& name : functions.signatures[function].outputs) {
      if (!is_identifier(name) || is_provided(name)) {
        throw InputError("functions", quote(name) + " is taken, or cannot be used in an expression",
                         "choose another name");
      }
      outputs_[name] = {function, index++};
    }
  }
}

void Vocabulary::claim(const Source& name) const {
  if (!is_identifier(name.text) || is_provided(name.text)) {
    throw InputError(name.where, quote(name.text) + " is taken, or cannot be used in an expression",
                     "choose another name, of letters, digits and _");
  }
}

void Vocabulary::add_network(const std::vector<Source>& outputs, const std::vector<std::vector<double>>& layers) {
  NetworkOutput output{};
  for (const std::vector<double>& layer : layers) {
    output.layers.push_back(static_cast<int>(functions_.objects.size()));
    functions_.objects.insert(functions_.objects.end(), layer.begin(), layer.end());
  }
  for (const Source& name : outputs) {
    claim(name);
    network_outputs_[name.text] = output;
    ++output.index;
  }
}

void Vocabulary::add_table(const Source& name, const std::vector<double>& xs, const std::vector<double>& ys) {
  claim(name);
  std::vector<double>& objects = functions_.objects;
  tables_[name.text] = static_cast<int>(objects.size());
  objects.push_back(static_cast<double>(xs.size()));
  objects.insert(objects.end(), xs.begin(), xs.end());
  objects.insert(objects.end(), ys.begin(), ys.end());
}

bool Vocabulary::is_provided(const std::string& name) const {
  return builtin(name) != nullptr || query(name) != nullptr || output(name) != nullptr || table(name) != nullptr ||
         network_output(name) != nullptr;
}

void Vocabulary::add_gp(const std::string& state, int gp, const std::vector<std::string>& features) {
  queries_["mean_" + state] = {Op::kMean, gp, features};
  queries_["std_" + state] = {Op::kStd, gp, features};
}

bool Vocabulary::is_variable(const std::string& name) const { return contains(variables_, name); }
const Definition* Vocabulary::definition(const std::string& name) const { return find(definitions_, name); }
const Query* Vocabulary::query(const std::string& name) const { return find(queries_, name); }
const Output* Vocabulary::output(const std::string& name) const { return find(outputs_, name); }
const NetworkOutput* Vocabulary::network_output(const std::string& name) const { return find(network_outputs_, name); }
const int* Vocabulary::table(const std::string& name) const { return find(tables_, name); }
const Builtin* Vocabulary::builtin(const std::string& name) { return find(builtins(), name); }

void Vocabulary::check_call(const Node& call, const Source& source) const {
  const auto given = static_cast<int>(call.children.size());
  const auto expect = [&](const std::vector<std::string>& parameters, bool or_more) {
    const auto count = static_cast<int>(parameters.size());
    if (given == count || (or_more && given > count)) return;
    reject(source,
           fmt::format("{} takes {}{} argument{} but is given {}", quote(call.name), or_more ? "at least " : "", count,
                       count == 1 ? "" : "s", given),
           fmt::format("write {}({})", call.name, fmt::join(parameters, ", ")));
  };
  if (const Builtin* function = builtin(call.name)) {
    std::vector<std::string> parameters = {"a", "b"};
    parameters.resize(function->arity);
    if (call.name == "clamp") parameters = {"x", "lo", "hi"};
    if (call.name == "if") parameters = {"a <= b", "x", "y"};
    expect(parameters, function->folds);
  } else if (const Query* asked = query(call.name)) {
    expect(asked->features, false);
  } else if (const Output* result = output(call.name)) {
    expect(std::vector<std::string>(functions_.signatures[result->function].inputs, "..."), false);
  } else if (const NetworkOutput* network = network_output(call.name)) {
    expect(std::vector<std::string>(kernels::DenseLayer{&functions_.objects[network->layers[0]]}.inputs(), "..."),
           false);
  } else if (table(call.name) != nullptr) {
    expect({"x"}, false);
  } else if (const Definition* defined = definition(call.name)) {
    if (!defined->parameters) {
      reject(source, quote(call.name) + " is not a function", "drop the brackets, or multiply with *");
    }
    expect(*defined->parameters, false);
  } else {
    reject_function(call.name, source);
  }
}

void Vocabulary::reject_function(const std::string& name, const Source& source) const {
  std::vector<std::string> known;
  known.reserve(queries_.size());
  for (const auto& entry : queries_) known.push_back(entry.first);
  for (const auto& entry : outputs_) known.push_back(entry.first);
  for (const auto& entry : tables_) known.push_back(entry.first);
  for (const auto& entry : network_outputs_) known.push_back(entry.first);
  for (const auto& entry : definitions_) {
    if (entry.second.parameters) known.push_back(entry.first);
  }
  for (const auto& entry : builtins()) known.push_back(entry.first);
  const std::string* form = find(other_forms(), name);
  reject(source, "unknown function " + quote(name), form == nullptr ? suggest(name, known) : "write " + *form);
}

void Vocabulary::reject_name(const std::string& name, const Source& source, std::vector<std::string> variables) const {
  if (definition(name) != nullptr || is_provided(name)) {
    reject(source, quote(name) + " is a function", fmt::format("give its arguments: {}(...)", name));
  }
  for (const auto& entry : definitions_) variables.push_back(entry.first);
  variables.emplace_back("pi");
  reject(source, "unknown name " + quote(name), suggest(name, variables));
}

void Vocabulary::validate() const {
  Walk walk;
  for (const auto& [name, defined] : definitions_) {
    if (is_variable(name)) {
      throw InputError(defined.source.where, quote(name) + " is also a state, an input, an unknown or a memory",
                       "rename one of them");
    }
    visit_definition(name, walk);
  }
}

void Vocabulary::visit_definition(const std::string& name, Walk& walk) const {
  if (walk.finished.contains(name)) return;
  const Definition& defined = definitions_.at(name);
  const auto start = std::ranges::find(walk.path, name);
  if (start != walk.path.end()) {
    throw InputError(defined.source.where,
                     fmt::format("cyclic definition: {} -> {}", fmt::join(start, walk.path.end(), " -> "), name),
                     "break the cycle; a definition cannot use itself, even through others");
  }
  walk.path.push_back(name);
  visit(defined.body, defined, walk);
  walk.path.pop_back();
  walk.finished.insert(name);
}

void Vocabulary::visit(const Node& node, const Definition& owner, Walk& walk) const {
  if (++walk.depth > kMaxDepth) {
    reject(owner.source, fmt::format("definitions are nested more than {} deep", kMaxDepth), "use fewer levels");
  }
  const Definition* defined = definition(node.name);
  if (node.kind == Node::Kind::kCall) {
    check_call(node, owner.source);
    if (defined != nullptr) visit_definition(node.name, walk);
  } else if (node.kind == Node::Kind::kName && !(owner.parameters && contains(*owner.parameters, node.name))) {
    if (defined != nullptr && !defined->parameters) {
      visit_definition(node.name, walk);
    } else if (node.name != "pi" && !is_variable(node.name)) {
      std::vector<std::string> visible = owner.parameters.value_or(std::vector<std::string>{});
      visible.insert(visible.end(), variables_.begin(), variables_.end());
      reject_name(node.name, owner.source, visible);
    }
  }
  for (const Node& child : node.children) visit(child, owner, walk);
  --walk.depth;
}

}  // namespace dsml::expr
