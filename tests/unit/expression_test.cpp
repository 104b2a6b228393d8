#include <fmt/format.h>

#include <cmath>
#include <numbers>

#include "host/numeric/statistics.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

using Definitions = std::map<std::string, std::string>;

expr::Formula compile(const std::string& text, const Definitions& definitions = {}) {
  expr::Vocabulary vocabulary;
  vocabulary.add_variable("x");
  vocabulary.add_variable("y");
  for (const auto& [head, body] : definitions) vocabulary.define(head, {body, "define"});
  vocabulary.validate();
  return {vocabulary, {"x", "y"}, {text, "here"}, "rule"};
}

double value(const std::string& text, const Definitions& definitions = {}) {
  return compile(text, definitions)(std::vector{2.0, 3.0});
}

TEST(Expression, FollowsThePrecedenceRules) {
  const std::vector<std::pair<std::string, double>> cases = {{"-x^2", -4},
                                                             {"x^y^2", 512},
                                                             {"x^-1", 0.5},
                                                             {"1 - x - y", -4},
                                                             {"12/x/y", 2},
                                                             {"-x*-y", 6},
                                                             {"1 + x*y", 7},
                                                             {".5e1", 5},
                                                             {"mod(-1, y)", 2},
                                                             {"clamp(5, x, y)", 3},
                                                             {"if(x <= y, 1, 0)", 1},
                                                             {"if(x >= y, 1, 0)", 0},
                                                             {"if(x < 2, 1, 0)", 0},
                                                             {"if(x <= 2, 1, 0)", 1},
                                                             {"sign(x - 2)", 0},
                                                             {"sign(-y)", -1},
                                                             {"floor(-x/y)", -1},
                                                             {"max(x, 7, y)", 7},
                                                             {"hypot(y, 4)", 5},
                                                             {"atan2(x, 0)", std::numbers::pi / 2},
                                                             {"cos(pi)", -1}};
  for (const auto& [text, expected] : cases) EXPECT_DOUBLE_EQ(value(text), expected) << text;
}

TEST(Expression, ParametersHideOuterNamesOnlyInTheirOwnBody) {
  EXPECT_EQ(value("outer(10)", {{"outer(x)", "x + inner(1) + k"}, {"inner(k)", "x*k"}, {"k", "100*y"}}), 312);
}

TEST(Expression, ConditionsCombine) {
  const std::vector<std::pair<std::string, bool>> cases = {{"x == 2", true},
                                                           {"x != 2", false},
                                                           {"x < y and y < 3", false},
                                                           {"x > y or y >= 3", true},
                                                           {"x == 2 or x == 1 and y == 1", true},
                                                           {"(x == 2 or x == 1) and y == 1", false},
                                                           {"(x + 1)*2 == 6 and (y > x)", true},
                                                           {"x < 0 and sqrt(-x) < 1", false},
                                                           {"or < 2 or and > 2", true}};
  for (const auto& [text, holds] : cases) {
    EXPECT_EQ(value("if(" + text + ", 1, 0)", {{"or", "5"}, {"and", "4"}}), holds ? 1 : 0) << text;
  }
  for (const auto& [text, cause] : Definitions{{"(x < y)*2", "not a value"},
                                               {"if(x and y < 1, 1, 0)", "expected a comparison"},
                                               {"if(x = 1, 1, 0)", "write =="},
                                               {"if(x < 1 && y < 1, 1, 0)", "`and`"},
                                               {"if(0 < x < 1, 1, 0)", "two sides"}}) {
    EXPECT_TRUE(contains(input_error([&, own = text] { value(own); }), cause));
  }
}

TEST(Expression, ADefinitionWithTheSameArgumentsCountsOnce) {
  Definitions doubling = {{"f0(a)", "a + 1"}};
  for (int level = 1; level <= 60; ++level) {
    doubling[fmt::format("f{}(a)", level)] = fmt::format("f{0}(a) + f{0}(a)", level - 1);
  }
  EXPECT_EQ(value("f60(x) - f60(y)", doubling), -0x1p60);
}

TEST(Expression, NothingHidesNaN) {
  for (const char* text : {"min(n, 1)", "min(1, n)", "max(n, 1)", "max(1, n)", "clamp(n, 0, 1)", "if(n <= 0, 1, 2)",
                           "sign(n)", "n^0", "1^n"}) {
    EXPECT_TRUE(std::isnan(value(text, {{"n", "sqrt(-x)"}}))) << text;
  }
  const expr::Formula guarded = compile("if(x >= 0, x, sqrt(-x))");
  EXPECT_EQ(guarded.gradient(std::vector{2.0, 0.0}), (std::vector{1.0, 0.0}));
}

TEST(Expression, EveryDerivativeMatchesDifferences) {
  std::vector<std::string> texts = {
      "x + y", "x - y", "x*y", "x/y", "x^y", "(-x)^3", "x*x", "-x", "clamp(x, 0, y)", "if(x >= y, x, y*y)"};
  for (const char* name : {"sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt",
                           "abs", "sign", "floor"}) {
    texts.push_back(fmt::format("{}(x*y)", name));
  }
  for (const char* name : {"atan2", "mod", "min", "max", "hypot"}) texts.push_back(fmt::format("{}(y, x)", name));
  for (const std::string& text : texts) {
    const expr::Formula formula = compile(text);
    const std::vector<double> gradient = formula.gradient(std::vector{0.3, 0.8});
    EXPECT_NEAR(gradient[0], (formula(std::vector{0.300001, 0.8}) - formula(std::vector{0.299999, 0.8})) / 2e-6, 1e-7)
        << text;
    EXPECT_NEAR(gradient[1], (formula(std::vector{0.3, 0.800001}) - formula(std::vector{0.3, 0.799999})) / 2e-6, 1e-7)
        << text;
  }
}

/// A random expression with only the brackets that precedence needs, and its value.
struct Generated {
  std::string text;
  double value;
  int binding;  ///< 0 sum, 1 product, 2 sign, 3 power, 4 atom
};

Generated generate(numeric::Random& random, int depth) {
  const int kind = random.below(depth == 0 ? 2 : 9);
  if (kind == 0) return {"x", 2, 4};
  if (kind == 1) {
    const double number = 0.25 * (1 + random.below(12));
    return {fmt::format("{}", number), number, 4};
  }
  const Generated a = generate(random, depth - 1);
  const Generated b = generate(random, depth - 1);
  const auto wrap = [](const Generated& part, int least) {
    return part.binding < least ? "(" + part.text + ")" : part.text;
  };
  switch (kind) {
    case 2:
      return {wrap(a, 0) + " + " + wrap(b, 1), a.value + b.value, 0};
    case 3:
      return {wrap(a, 0) + "-" + wrap(b, 1), a.value - b.value, 0};
    case 4:
      return {wrap(a, 1) + "*" + wrap(b, 2), a.value * b.value, 1};
    case 5:
      return {wrap(a, 1) + " / " + wrap(b, 2), a.value / b.value, 1};
    case 6:
      return {"-" + wrap(a, 2), -a.value, 2};
    case 7:
      return {wrap(a, 4) + "^" + wrap(b, 2),
              std::isnan(a.value) || std::isnan(b.value) ? NAN : std::pow(a.value, b.value), 3};
    default:
      return {"tanh( " + a.text + " )", std::tanh(a.value), 4};
  }
}

TEST(ExpressionProperty, PrintedTreesEvaluateToTheirValue) {
  numeric::Random random(1, 0);
  int finite = 0;
  for (int trial = 0; trial < 3000; ++trial) {
    const Generated expression = generate(random, 5);
    if (!std::isfinite(expression.value)) continue;
    ++finite;
    ASSERT_NEAR(value(expression.text), expression.value, 1e-9 * std::fabs(expression.value)) << expression.text;
  }
  EXPECT_GT(finite, 2000);
}

TEST(ExpressionProperty, DamagedTextCompilesOrGetsAMessageWithARemedy) {
  numeric::Random random(2, 0);
  int refused = 0;
  for (int trial = 0; trial < 3000; ++trial) {
    std::string text = generate(random, 4).text;
    text[random.below(static_cast<int>(text.size()))] = static_cast<char>(random.below(256));
    try {
      value(text);
    } catch (const InputError& error) {
      ++refused;
      ASSERT_TRUE(contains(error.what(), "here: "));
      ASSERT_TRUE(contains(error.what(), "try: "));
    }
  }
  EXPECT_GT(refused, 1500);
}

TEST(Expression, LimitsAreRefusedClearly) {
  EXPECT_TRUE(contains(input_error([] { value(std::string(5000, '(') + "1" + std::string(5000, ')')); }),
                       "nested more than 200"));
  EXPECT_TRUE(contains(input_error([] { value(std::string(300'000, '1')); }), "longer than"));
  Definitions doubling = {{"f0(a)", "a + 1"}};
  Definitions chain = {{"c0", "1"}};
  for (int level = 1; level < 3000; ++level) {
    if (level < 60) doubling[fmt::format("f{}(a)", level)] = fmt::format("f{0}(f{0}(a))", level - 1);
    chain[fmt::format("c{}", level)] = fmt::format("c{}", level - 1);
  }
  EXPECT_TRUE(contains(input_error([&] { value("f59(x)", doubling); }), "expand to more than"));
  EXPECT_TRUE(contains(input_error([&] { value("c2999", chain); }), "1000"));

  std::string long_sum = "0";
  for (int term = 0; term < 20'000; ++term) long_sum += "+x";
  EXPECT_EQ(value(long_sum), 40'000);
}

}  // namespace
}  // namespace dsml::test
