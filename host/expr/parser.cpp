#include "host/expr/parser.hpp"

#include <fmt/format.h>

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
    Node node = sum();
    if (peek() == '<' || peek() == '>') fail("a comparison is not a value", "use if(a <= b, x, y)");
    expect_end();
    return node;
  }

  Node whole_constraint() {
    Node node = comparison();
    if (node.kind == Kind::kLess) fail("constraints are not strict", "write <= or >=");
    if (peek() == '<' || peek() == '>') {
      fail("a constraint has one comparison", "write a <= x and x <= b as two constraints");
    }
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

  Node comparison() {
    Node left = sum();
    if (accept("<=")) return combine(Kind::kAtMost, std::move(left), sum());
    if (accept(">=")) return combine(Kind::kAtMost, sum(), std::move(left));
    if (accept("<")) return combine(Kind::kLess, std::move(left), sum());
    if (accept(">")) return combine(Kind::kLess, sum(), std::move(left));
    fail("syntax error: expected a comparison", "write a <= b or a >= b");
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
      node.children.push_back(signed_power());
    } else if (accept("+")) {
      node = signed_power();
    } else {
      node = atom();
      if (accept("^")) {
        node = combine(Kind::kChain, std::move(node), signed_power());
        node.ops.push_back(Op::kPower);
      }
    }
    --depth_;
    return node;
  }

  Node atom() {
    const char next = peek();
    if (accept("(")) {
      Node node = sum();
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
    while (position_ < text_.size() && (is_identifier(text_.substr(position_, 1)) ||
                                        std::isdigit(static_cast<unsigned char>(text_[position_])) != 0)) {
      ++position_;
    }
    Node node{.kind = Kind::kName, .name = std::string(text_.substr(start, position_ - start))};
    if (!accept("(")) return node;
    node.kind = Kind::kCall;
    if (accept(")")) return node;
    node.children.push_back(node.name == "if" ? comparison() : sum());
    while (accept(",")) node.children.push_back(sum());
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
