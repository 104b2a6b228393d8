#include "host/export/sources.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <bit>

namespace dsml::engine {
namespace {

using kernels::Op;

constexpr const char* kEngineText =
#include <standalone_text.inc>
    ;

constexpr const char* kHeader = R"(/* {id}: a controller, written by dsml {version}.
 *
{origin} *
 * Call {id}_reset before each episode, and {id}_step once in each step.
 *
{slots} *
 * An {id}_state takes {state_bytes} bytes, and the constant tables take about {table_bytes}.
 * There is no heap and no global state, and the work of a step is bounded. Do not compile with -ffast-math.
 */
#ifndef {id}_H_INCLUDED
#define {id}_H_INCLUDED

#include <stdint.h>

#ifdef __cplusplus
extern "C" {{
#endif

typedef {real} {id}_real;

enum {{ {id}_reading_count = {readings}, {id}_input_count = {inputs}, {id}_horizon = {horizon} }};

typedef struct {id}_state {{
  {id}_real memory[{size}];
  int32_t step;
}} {id}_state;

void {id}_reset({id}_state* state);

/* Gives 0 if all is well. Otherwise `inputs` is left alone, and it gives 1 if a reading is not finite, after which the
 * state is as it was, or 2 if the controller's own values are not, after which it needs a reset. */
int {id}_step({id}_state* state, const {id}_real* readings, {id}_real* inputs);

#ifdef __cplusplus
}}
#endif

#endif
)";

constexpr const char* kSource =
    R"(// Written by dsml {version}; see {id}.h. The engine is the code that dsml's own samples run, and the tables follow it.
#include "{id}.h"

#include <math.h>

#ifdef __clang__
#pragma clang diagnostic ignored "-Wmissing-braces"
#pragma clang diagnostic ignored "-Wunused-function"
#pragma clang diagnostic ignored "-Wunused-const-variable"
#endif

namespace {id}_engine {{

using real = {id}_real;

// A function that this controller never calls gives NaN, so that it is not linked.
namespace libm {{
using ::int64_t;
using ::uint8_t;
{libm}}}  // namespace libm

{engine}
namespace kernels {{

{tables}
constexpr ControllerTables kTables = {{&kShape, kExpansions, kGps, kTerms, kInstructions, kIntegers, kReals, kObjects}};
constexpr PlainAlgebra kMath{{}};
using OwnStepper = Stepper<PlainAlgebra, {has_observer}, {has_mpc}>;

}}  // namespace kernels
}}  // namespace {id}_engine

void {id}_reset({id}_state* state) {{
  using namespace {id}_engine::kernels;
  OwnStepper(kMath, kTables, state->memory).reset();
  state->step = 0;
}}

int {id}_step({id}_state* state, const {id}_real* readings, {id}_real* inputs) {{
  using namespace {id}_engine::kernels;
  const StepStatus status = OwnStepper(kMath, kTables, state->memory).step(state->step, readings, inputs);
  if (status == StepStatus::kFine && state->step < kLastCountedStep) ++state->step;
  return static_cast<int>(status);
}}
)";

constexpr const char* kCheck =
    R"(/* Replays stored readings through {id}, and compares its inputs with those that dsml gave. Exits with 0 if they agree.
 *   gcc {id}.cpp {id}_check.c -lm && ./a.out
 */
#include <stdio.h>

#include "{id}.h"

static const {id}_real readings[] = {readings};
static const {id}_real expected[] = {inputs};
static const {id}_real tolerances[] = {tolerances};
static {id}_state state;

int main(void) {{
  {id}_real inputs[{id}_input_count + 1];
  int step;
  int input;
  {id}_reset(&state);
  for (step = 0; step < {steps}; ++step) {{
    const int status = {id}_step(&state, readings + (step * {id}_reading_count), inputs);
    for (input = 0; input < {id}_input_count; ++input) {{
      const {id}_real gap = status == 0 ? inputs[input] - expected[(step * {id}_input_count) + input] : 0;
      if (status == 0 && gap <= tolerances[input] && -gap <= tolerances[input]) continue;
      printf("{id}: FAILED at step %d, input %d, with status %d\n", step, input, status);
      return 1;
    }}
  }}
  printf("{id}: all %d steps agree\n", step);
  return 0;
}}
)";

/// Whatever could end the comment, splice its lines or turn them round is spaced out or dropped.
std::string comment_line(const std::string& text) {
  std::string safe;
  for (std::size_t place = 0; place < text.size(); ++place) {
    const char letter = text[place];
    const bool is_direction_mark = text.compare(place, 2, "\xE2\x80") == 0 || text.compare(place, 2, "\xE2\x81") == 0;
    place += is_direction_mark ? 2 : 0;
    if (!safe.empty() && std::string_view("*/?").find(letter) != std::string_view::npos &&
        std::string_view("*/?").find(safe.back()) != std::string_view::npos)
      safe += ' ';
    safe += is_direction_mark || static_cast<unsigned char>(letter) < ' ' ? ' ' : letter;
  }
  return " * " + safe + (safe.ends_with('\\') ? ".\n" : "\n");
}

/// No array is empty.
std::string braced(const std::vector<std::string>& values, const char* empty = "0") {
  constexpr std::size_t kLineLength = 110;
  std::string text = "{";
  for (std::size_t line = 0; const std::string& value : values) {
    if (text.size() - line + value.size() > kLineLength) line = (text += "\n   ").size();
    text += (text.size() > 1 ? " " : "") + value + ",";
  }
  if (!values.empty()) text.pop_back();
  return text + (values.empty() ? empty : "") + "}";
}

template <class Range, class Write>
std::string list_of(const Range& values, const Write& write, const char* empty = "0") {
  std::vector<std::string> texts;
  std::ranges::transform(values, std::back_inserter(texts), write);
  return braced(texts, empty);
}

template <class Range>
std::string integer_list(const Range& values) {
  return list_of(values, [](int value) { return std::to_string(value); });
}

template <class Struct>
std::string members_list(const Struct& value) {
  static_assert(std::has_unique_object_representations_v<Struct>);
  return integer_list(std::bit_cast<std::array<int, sizeof(Struct) / sizeof(int)>>(value));
}

class SourceWriter {
 public:
  SourceWriter(const CompiledController& controller, const SourceFacts& facts)
      : own_(controller), plan_(controller.plan), facts_(facts) {}

  [[nodiscard]] std::string header() const {
    std::string origin;
    for (const std::string& sentence : facts_.origin) origin += comment_line(sentence);
    std::string slots;
    for (const auto& [array, names] : {std::pair{"readings", &own_.readings}, {"inputs", &own_.inputs}}) {
      for (int index = 0; const std::string& name : *names)
        slots += comment_line(fmt::format("{}[{}]  {}{}", array, index++, name,
                                          facts_.units.contains(name) ? ": " + facts_.units.at(name) : ""));
    }
    return fmt::format(fmt::runtime(kHeader), fmt::arg("id", facts_.id), fmt::arg("version", DSML_VERSION),
                       fmt::arg("origin", origin), fmt::arg("slots", slots),
                       fmt::arg("state_bytes", state_bytes(own_, facts_.is_single)),
                       fmt::arg("table_bytes", table_bytes(own_, facts_.is_single)),
                       fmt::arg("real", facts_.is_single ? "float" : "double"),
                       fmt::arg("readings", own_.readings.size()), fmt::arg("inputs", own_.inputs.size()),
                       fmt::arg("horizon", own_.task().horizon), fmt::arg("size", own_.shape.size));
  }

  [[nodiscard]] std::string source() const {
    return fmt::format(fmt::runtime(kSource), fmt::arg("id", facts_.id), fmt::arg("version", DSML_VERSION),
                       fmt::arg("libm", libm()), fmt::arg("engine", kEngineText), fmt::arg("tables", tables()),
                       fmt::arg("has_observer", plan_.has_instruction(Op::kObserve)),
                       fmt::arg("has_mpc", own_.shape.mpc.steps > 0));
  }

  [[nodiscard]] std::string check() const {
    const auto flat = [&](const StepRows& rows) {
      std::vector<double> values;
      for (const std::vector<double>& row : rows) values.insert(values.end(), row.begin(), row.end());
      return real_list(values);
    };
    return fmt::format(fmt::runtime(kCheck), fmt::arg("id", facts_.id), fmt::arg("readings", flat(facts_.readings)),
                       fmt::arg("inputs", flat(facts_.inputs)), fmt::arg("tolerances", real_list(facts_.tolerances)),
                       fmt::arg("steps", facts_.inputs.size()));
  }

 private:
  [[nodiscard]] std::string number(double value) const {
    if (facts_.is_single) value = std::fabs(value) < std::numeric_limits<float>::min() ? 0 : static_cast<float>(value);
    if (!std::isfinite(value)) return std::isnan(value) ? "NAN" : std::string(value < 0 ? "-" : "") + "INFINITY";
    std::string text = facts_.is_single ? fmt::format("{}", static_cast<float>(value)) : fmt::format("{}", value);
    if (text.find_first_of(".e") == std::string::npos) text += ".0";
    return text + (facts_.is_single ? "f" : "");
  }

  [[nodiscard]] std::string real_list(std::span<const double> values) const {
    return list_of(values, [&](double value) { return number(value); });
  }

  [[nodiscard]] std::string libm() const {
    const auto has = [&](auto... ops) { return (plan_.has_instruction(ops) || ...); };
    const bool has_periods = std::ranges::any_of(own_.terms, &kernels::Term::has_periods);
    const bool has_rq = std::ranges::count(own_.terms, kernels::Family::kRq, &kernels::Term::family) > 0;
    const std::map<std::string, bool> needs = {{"sin", has(Op::kSin, Op::kCos) || has_periods},
                                               {"cos", has(Op::kSin, Op::kCos)},
                                               {"tan", has(Op::kTan)},
                                               {"asin", has(Op::kAsin)},
                                               {"acos", has(Op::kAcos)},
                                               {"atan", has(Op::kAtan)},
                                               {"atan2", has(Op::kAtan2)},
                                               {"sinh", has(Op::kSinh, Op::kCosh)},
                                               {"cosh", has(Op::kSinh, Op::kCosh)},
                                               {"tanh", has(Op::kTanh)},
                                               {"log", has(Op::kLog, Op::kPower)},
                                               {"pow", has(Op::kPower)},
                                               {"erfc", has(Op::kNormalShare)},
                                               {"log1p", has(Op::kLayer) || has_rq},
                                               {"floor", has(Op::kFloor, Op::kMod)},
                                               {"rint", has(Op::kObserve)},
                                               {"exp", true},
                                               {"sqrt", true},
                                               {"fabs", true},
                                               {"copysign", true}};
    std::string text;
    for (const auto& [name, is_needed] : needs) {
      const bool is_binary = name == "atan2" || name == "pow" || name == "copysign";
      text += is_needed ? fmt::format("inline real {0}(real a{1}) {{ return ::{0}{2}(a{3}); }}\n", name,
                                      is_binary ? ", real b" : "", facts_.is_single ? "f" : "", is_binary ? ", b" : "")
                        : fmt::format("inline real {}(real{}) {{ return NAN; }}\n", name, is_binary ? ", real" : "");
    }
    return text;
  }

  [[nodiscard]] std::string tables() const {
    const auto term = [&](const kernels::Term& own) {
      return fmt::format("{{Family({}), {}, {}, {}, {}, {}, {}, {}, {}, {}}}", static_cast<int>(own.family), own.axes,
                         number(own.variance), number(own.alpha), integer_list(std::span(own.feature, own.axes)),
                         real_list(std::span(own.scale, own.axes)), real_list(std::span(own.frequency, own.axes)),
                         real_list(std::span(own.centre, own.axes)), own.times, own.has_periods);
    };
    const auto gp = [](const kernels::GpPlan& own) {
      return fmt::format("{{{}, {}, {{}}, false}}", own.part, own.features);
    };
    const auto instruction = [](const kernels::Instruction& own) {
      return fmt::format("{{Op({}), {}, {}, {}}}", static_cast<int>(own.op), own.a, own.b, own.c);
    };
    return fmt::format(
        "constexpr ControllerPlan kShape = {};\nconstexpr Expansion kExpansions[] = {};\nconstexpr GpPlan kGps[] = "
        "{};\n"
        "constexpr Term kTerms[] = {};\nconstexpr Instruction kInstructions[] = {};\nconstexpr int kIntegers[] = {};\n"
        "constexpr real kReals[] = {};\nconstexpr real kObjects[] = {};",
        members_list(own_.shape), list_of(own_.expansions, members_list<kernels::Expansion>, "{}"),
        list_of(plan_.gps, gp, "{}"), list_of(own_.terms, term, "{}"), list_of(plan_.instructions, instruction, "{}"),
        integer_list(plan_.integers), real_list(plan_.reals), real_list(plan_.functions.objects));
  }

  const CompiledController& own_;
  const Plan& plan_;
  const SourceFacts& facts_;
};

std::int64_t real_bytes(bool is_single) { return is_single ? sizeof(float) : sizeof(double); }

}  // namespace

std::int64_t state_bytes(const CompiledController& controller, bool is_single) {
  return (controller.shape.size + 1) * real_bytes(is_single);
}

std::int64_t table_bytes(const CompiledController& controller, bool is_single) {
  const Plan& plan = controller.plan;
  const std::size_t reals = plan.reals.size() + plan.functions.objects.size() +
                            (controller.terms.size() * sizeof(kernels::Term) / sizeof(double));
  const std::size_t others =
      std::span(plan.instructions).size_bytes() + std::span(plan.integers).size_bytes() + sizeof controller.shape;
  return (static_cast<std::int64_t>(reals) * real_bytes(is_single)) + static_cast<std::int64_t>(others);
}

std::map<std::string, std::string> write_sources(const CompiledController& controller, const SourceFacts& facts) {
  const SourceWriter writer(controller, facts);
  return {{facts.id + ".h", writer.header()},
          {facts.id + ".cpp", writer.source()},
          {facts.id + "_check.c", writer.check()}};
}

}  // namespace dsml::engine
