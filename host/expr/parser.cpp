#include "host/expr/parser.hpp"

#include <fmt/format.h>

#include <array>
#include <cctype>
#include <charconv>
#include <optional>

#include "dsml/error.hpp"
#include "host/expr/names.hpp"

namespace dsml::expr {
namespace {

using kernels::Op;
using Kind = Node::Kind;

Node combine(Kind kind, Node left, Node right) {
  Node node{.kind = kind};
  node.children.push_back(std::move(left));
  node.children.push_back(std::move(right));
  return node;
}

class Parser {
 public:
  explicit Parser(const Source& source) : source_(source), text_(source.text) {
    if (text_.size() > kMaxLength) {
      reject(source, fmt::format("the expression is longer than {} characters", kMaxLength),
             "split it into [define] functions");
    }
  }

  Node whole_expression() {
    Node node = value(disjunction());
    expect_end();
    return node;
  }

  Node whole_constraint() {
    Node node = condition(disjunction());
    check_constraint(node);
    expect_end();
    return node;
  }

 private:
  [[noreturn]] void fail(const std::string& why, const std::string& remedy) const {
    reject(source_, fmt::format("{} at character {}", why, position_ + 1), remedy);
  }

  char peek() {
    while (position_ < text_.size() && std::isspace(static_cast<unsigned char>(text_[position_])) != 0) ++position_;
    return position_ < text_.size() ? text_[position_] : '\0';
  }

  bool accept(std::string_view token) {
    peek();
    if (!text_.substr(position_).starts_with(token)) return false;
    position_ += token.size();
    return true;
  }

  void expect_end() {
    if (peek() == ')') fail("syntax error: unmatched ')'", "remove it, or add the '(' that it closes");
    if (position_ < text_.size()) {
      fail(fmt::format("syntax error: unexpected {}", quote(text_.substr(position_))),
           "put one of + - * / ^ between two values; a product needs its *");
    }
  }

  void expect_closing() {
    if (!accept(")")) fail("syntax error: expected ')'", "close the bracket, or add the missing operator or comma");
  }

  [[nodiscard]] Node value(Node node) const {
    if (node.is_condition() && std::ranges::count(text_, '(') > std::ranges::count(text_, ')')) {
      fail("syntax error: expected ')'", "close the bracket before the comparison");
    }
    if (node.is_condition()) fail("a comparison is not a value", "use if(a <= b, x, y)");
    return node;
  }

  Node condition(Node node) {
    if (node.is_condition()) return node;
    fail("syntax error: expected a comparison", peek() == '=' ? "write == for equality" : "write a <= b or a >= b");
  }

  void check_constraint(const Node& node) const {
    if (node.kind == Kind::kLess) fail("constraints are not strict", "write <= or >=");
    if (node.kind == Kind::kEqual || node.kind == Kind::kUnequal) {
      fail("a constraint cannot be an equality", "give it a margin, as in abs(a - b) <= 0.01");
    }
    if (node.kind == Kind::kAtMost) return;
    for (const Node& child : node.children) check_constraint(child);
  }

  [[nodiscard]] bool continues_name(std::size_t position) const {
    return position < text_.size() &&
           (is_identifier(text_.substr(position, 1)) || std::isdigit(static_cast<unsigned char>(text_[position])) != 0);
  }

  /// Only an operator can stand where this is asked, so `and` and `or` stay free as names.
  bool accept_word(std::string_view word) {
    if (peek() == '&' || peek() == '|') fail("syntax error: not an operator", "join conditions with `and` and `or`");
    return !continues_name(position_ + word.size()) && accept(word);
  }

  Node junction(Node (Parser::*operand)(), std::string_view word, Kind kind) {
    Node first = (this->*operand)();
    if (!accept_word(word)) return first;
    Node node = combine(kind, condition(std::move(first)), condition((this->*operand)()));
    while (accept_word(word)) node.children.push_back(condition((this->*operand)()));
    return node;
  }

  Node disjunction() { return junction(&Parser::conjunction, "or", Kind::kOr); }
  Node conjunction() { return junction(&Parser::comparison, "and", Kind::kAnd); }

  Node comparison() {
    constexpr std::array<std::pair<std::string_view, Kind>, 6> kRelations = {{{"<=", Kind::kAtMost},
                                                                              {">=", Kind::kAtMost},
                                                                              {"<", Kind::kLess},
                                                                              {">", Kind::kLess},
                                                                              {"==", Kind::kEqual},
                                                                              {"!=", Kind::kUnequal}}};
    Node left = sum();
    for (const auto& [token, kind] : kRelations) {
      if (!accept(token)) continue;
      Node node = combine(kind, value(std::move(left)), value(sum()));
      if (token[0] == '>') std::swap(node.children[0], node.children[1]);
      if (peek() == '<' || peek() == '>') fail("a comparison has two sides", "write a <= x and x <= b");
      return node;
    }
    return left;
  }

  Node chain(Node (Parser::*operand)(), char first, Op first_op, char second, Op second_op) {
    Node node{.kind = Kind::kChain};
    node.children.push_back((this->*operand)());
    for (char next = peek(); next == first || next == second; next = peek()) {
      if (text_.substr(position_).starts_with("**")) {
        fail("syntax error: '**' is not an operator", "write powers with ^");
      }
      ++position_;
      node.ops.push_back(next == first ? first_op : second_op);
      node.children.push_back((this->*operand)());
    }
    if (node.ops.empty()) return std::move(node.children[0]);
    for (Node& child : node.children) child = value(std::move(child));
    return node;
  }

  Node sum() { return chain(&Parser::product, '+', Op::kAdd, '-', Op::kSubtract); }
  Node product() { return chain(&Parser::signed_power, '*', Op::kMultiply, '/', Op::kDivide); }

  Node signed_power() {
    if (++depth_ > kMaxNesting) {
      fail(fmt::format("the expression is nested more than {} deep", kMaxNesting), "flatten it");
    }
    Node node;
    if (accept("-")) {
      node.kind = Kind::kNegate;
      node.children.push_back(value(signed_power()));
    } else if (accept("+")) {
      node = signed_power();
    } else {
      node = atom();
      if (accept("^")) {
        node = combine(Kind::kChain, value(std::move(node)), value(signed_power()));
        node.ops.push_back(Op::kPower);
      }
    }
    --depth_;
    return node;
  }

  Node atom() {
    const char next = peek();
    if (accept("(")) {
      Node node = disjunction();
      expect_closing();
      return node;
    }
    if (std::isdigit(static_cast<unsigned char>(next)) != 0 || next == '.') return number();
    if (is_identifier({&next, 1})) return name_or_call();
    fail(position_ == text_.size() ? "syntax error: the expression ends too early"
                                   : fmt::format("syntax error: unexpected {}", quote(text_.substr(position_, 1))),
         "put a number, a name or '(' there");
  }

  Node number() {
    Node node;
    const auto [end, error] = std::from_chars(text_.data() + position_, text_.data() + text_.size(), node.number);
    if (error != std::errc{}) fail("syntax error: not a finite number", "write it like 0.5 or 1e-3");
    position_ = end - text_.data();
    return node;
  }

  Node name_or_call() {
    const std::size_t start = position_;
    while (continues_name(position_)) ++position_;
    Node node{.kind = Kind::kName, .name = std::string(text_.substr(start, position_ - start))};
    if (!accept("(")) return node;
    node.kind = Kind::kCall;
    if (accept(")")) return node;
    node.children.push_back(node.name == "if" ? condition(disjunction()) : value(disjunction()));
    while (accept(",")) node.children.push_back(value(disjunction()));
    expect_closing();
    return node;
  }

  const Source& source_;
  std::string_view text_;
  std::size_t position_ = 0;
  int depth_ = 0;
};

}  // namespace

Node parse_expression(const Source& source) { return Parser(source).whole_expression(); }

Node parse_constraint(const Source& source) { return Parser(source).whole_constraint(); }

void reject(const Source& source, const std::string& why, const std::string& remedy) {
  throw InputError(source.where, fmt::format("{} in {}", why, quote(source.text)), remedy);
}

}  // namespace dsml::expr
