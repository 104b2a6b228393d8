// The functions and constants that a problem's expressions may use.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "dsml/problem.hpp"
#include "host/expr/parser.hpp"

namespace dsml::expr {

/// Bounds the recursion through an expression and the definitions it uses, taken together.
inline constexpr int kMaxDepth = 1000;

struct Builtin {
  kernels::Op op;
  int arity;
  bool folds = false;  ///< takes `arity` arguments or more
};

struct Definition {
  std::optional<std::vector<std::string>> parameters;  ///< none for a constant
  Source source;
  Node body;
};

/// mean_<state> or std_<state>.
struct Query {
  kernels::Op op;
  int gp;
  std::vector<std::string> features;
};

/// One output of a function in C++.
struct Output {
  int function;
  int index;
};

/// One output of a network.
struct NetworkOutput {
  std::vector<int> layers;  ///< their offsets among the objects of Vocabulary::functions
  int index;
};

class Vocabulary {
 public:
  /// `head` is "dt" or "tube(t)".
  void define(const std::string& head, const Source& body);
  void add_functions(const Functions& functions);
  /// Follows add_functions. `xs` rise.
  void add_table(const Source& name, const std::vector<double>& xs, const std::vector<double>& ys);
  /// Follows add_functions. Each layer is laid out as a kernels::DenseLayer.
  void add_network(const std::vector<Source>& outputs, const std::vector<std::vector<double>>& layers);
  void add_gp(const std::string& state, int gp, const std::vector<std::string>& features);

  /// A name that has a value in at least some of the problem's expressions.
  void add_variable(const std::string& name) { variables_.push_back(name); }

  /// Rejects cycles, unknown names and wrong argument counts, in unused definitions too.
  void validate() const;

  /// Throws unless `call` names a function and has the right number of arguments.
  void check_call(const Node& call, const Source& source) const;
  [[noreturn]] void reject_name(const std::string& name, const Source& source,
                                std::vector<std::string> variables) const;

  [[nodiscard]] bool is_variable(const std::string& name) const;
  [[nodiscard]] bool is_taken(const std::string& name) const {
    return is_variable(name) || is_provided(name) || definition(name) != nullptr;
  }
  [[nodiscard]] const Definition* definition(const std::string& name) const;
  [[nodiscard]] const Query* query(const std::string& name) const;
  [[nodiscard]] const Output* output(const std::string& name) const;
  [[nodiscard]] const NetworkOutput* network_output(const std::string& name) const;
  /// Its offset among the objects of `functions`.
  [[nodiscard]] const int* table(const std::string& name) const;
  [[nodiscard]] const Functions& functions() const { return functions_; }
  [[nodiscard]] static const Builtin* builtin(const std::string& name);

 private:
  struct Walk;
  [[nodiscard]] bool is_provided(const std::string& name) const;
  [[noreturn]] void reject_function(const std::string& name, const Source& source) const;
  void claim(const Source& name) const;
  void visit_definition(const std::string& name, Walk& walk) const;
  void visit(const Node& node, const Definition& owner, Walk& walk) const;

  std::map<std::string, Definition> definitions_;
  std::map<std::string, Query> queries_;
  std::map<std::string, Output> outputs_;
  std::map<std::string, int> tables_;
  std::map<std::string, NetworkOutput> network_outputs_;
  Functions functions_;
  std::vector<std::string> variables_;
};

}  // namespace dsml::expr
