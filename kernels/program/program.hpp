// The flat form of expressions: straight-line code in which each instruction has its own register.
#pragma once

#include "dense_layer.hpp"

namespace dsml::kernels {

enum class Op : std::uint8_t {
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kPower,
  kNegate,
  kSin,
  kCos,
  kTan,
  kAsin,
  kAcos,
  kAtan,
  kAtan2,
  kSinh,
  kCosh,
  kTanh,
  kExp,
  kLog,
  kSqrt,
  kAbs,
  kSign,
  kFloor,
  kMod,
  kMin,
  kMax,
  kHypot,
  kNormalShare,  ///< the probability that a standard normal is below a
  kSelect,       ///< a <= 0 ? b : c
  kLookup,       ///< in a table. b: where the table lies among Code::objects
  kCall,         ///< of the user's C++. a: the function; b: where the argument registers are listed
  kLayer,        ///< of a network. a: where it lies among Code::objects; b: as for kCall
  kOutput,       ///< holds the place of a further result of the instruction before it
  // Queries need the whole block, so the interpreter stops before them. a: the GP; b: where the
  // argument registers are listed; c: 1 if the arguments are the GP's own features.
  kMean,
  kStd,
  kMpc,      ///< the task's predictive controller. MpcPlan::result_count says what its results are
  kObserve,  ///< the task's observer, from the readings and the last inputs to an estimate of each state
  kPath,     ///< the plant's g, as all that the sample has drawn has it
};

DSML_HD constexpr bool is_query(Op op) { return op >= Op::kMean; }

/// Operands are register numbers; unused ones repeat `a`.
struct Instruction {
  Op op;
  int a;
  int b;
  int c;
};

/// Instruction i writes register `first_result + i`.
struct Code {
  const Instruction* instructions;
  int first_result;
  const int* lists;       ///< of argument registers
  const double* objects;  ///< the user's function objects, then the tables and the networks' layers
};

/// The Calls of a program that has no kCall.
struct NoCalls {
  DSML_HD static void forward(const void* /*objects*/, int /*function*/, const int* /*sources*/,
                              const double* /*registers*/, double* /*results*/) {}
  DSML_HD static void backward(const void* /*objects*/, int /*function*/, const int* /*sources*/,
                               const double* /*registers*/, int /*result*/, double* /*adjoints*/) {}
};

/// On the host, Calls can be pointers, so the library need not be compiled with the user's types.
struct HostCalls {
  decltype(&NoCalls::forward) forward;
  decltype(&NoCalls::backward) backward;
};

/// NaN goes through every operation, so that min, max or if never hide it from a constraint.
DSML_HD inline double apply(Op op, double a, double b, double c) {
  switch (op) {
    case Op::kAdd:
      return a + b;
    case Op::kSubtract:
      return a - b;
    case Op::kMultiply:
      return a * b;
    case Op::kDivide:
      return a / b;
    case Op::kPower:
      return std::isnan(a) || std::isnan(b) ? a + b : std::pow(a, b);
    case Op::kNegate:
      return -a;
    case Op::kSin:
      return std::sin(a);
    case Op::kCos:
      return std::cos(a);
    case Op::kTan:
      return std::tan(a);
    case Op::kAsin:
      return std::asin(a);
    case Op::kAcos:
      return std::acos(a);
    case Op::kAtan:
      return std::atan(a);
    case Op::kAtan2:
      return std::atan2(a, b);
    case Op::kSinh:
      return std::sinh(a);
    case Op::kCosh:
      return std::cosh(a);
    case Op::kTanh:
      return std::tanh(a);
    case Op::kExp:
      return std::exp(a);
    case Op::kLog:
      return std::log(a);
    case Op::kSqrt:
      return std::sqrt(a);
    case Op::kAbs:
      return std::fabs(a);
    case Op::kSign:
      return a == 0 || std::isnan(a) ? a : std::copysign(1.0, a);
    case Op::kFloor:
      return std::floor(a);
    case Op::kMod:
      return a - (b * std::floor(a / b));
    case Op::kMin:
      return a <= b || std::isnan(a) ? a : b;
    case Op::kMax:
      return a >= b || std::isnan(a) ? a : b;
    case Op::kHypot:
      return std::sqrt((a * a) + (b * b));
    case Op::kNormalShare:
      return std::erfc(-a / std::numbers::sqrt2) / 2;
    case Op::kSelect:
      if (std::isnan(a)) return a;
      return a <= 0 ? b : c;
    default:
      return NAN;
  }
}

struct Partials {
  double a = 0;
  double b = 0;
  double c = 0;
};

/// Derivatives of `result = apply(op, a, b, c)`. At a kink or an infinite slope it gives one side or zero.
DSML_HD inline Partials partials(Op op, double a, double b, double result) {
  switch (op) {
    case Op::kAdd:
      return {1, 1};
    case Op::kSubtract:
      return {1, -1};
    case Op::kMultiply:
      return {b, a};
    case Op::kDivide:
      return {1 / b, -result / b};
    case Op::kPower:
      if (a == 0) return {b == 1 ? 1.0 : 0.0};
      return {b * result / a, a > 0 ? result * std::log(a) : 0};
    case Op::kNegate:
      return {-1};
    case Op::kSin:
      return {std::cos(a)};
    case Op::kCos:
      return {-std::sin(a)};
    case Op::kTan:
      return {1 + (result * result)};
    case Op::kAsin:
      return {a * a < 1 ? 1 / std::sqrt(1 - (a * a)) : 0};
    case Op::kAcos:
      return {a * a < 1 ? -1 / std::sqrt(1 - (a * a)) : 0};
    case Op::kAtan:
      return {1 / (1 + (a * a))};
    case Op::kAtan2: {
      const double squared = (a * a) + (b * b);
      return squared > 0 ? Partials{b / squared, -a / squared} : Partials{};
    }
    case Op::kSinh:
      return {std::cosh(a)};
    case Op::kCosh:
      return {std::sinh(a)};
    case Op::kTanh:
      return {1 - (result * result)};
    case Op::kExp:
      return {result};
    case Op::kLog:
      return {1 / a};
    case Op::kSqrt:
      return {result > 0 ? 0.5 / result : 0};
    case Op::kAbs:
      return {a == 0 ? 0 : std::copysign(1.0, a)};
    case Op::kMod:
      return {1, -std::floor(a / b)};
    case Op::kMin:
      return a <= b ? Partials{1, 0} : Partials{0, 1};
    case Op::kMax:
      return a >= b ? Partials{1, 0} : Partials{0, 1};
    case Op::kHypot:
      return result > 0 ? Partials{a / result, b / result} : Partials{};
    case Op::kNormalShare:
      return {decayed(a * a / 2) * std::numbers::inv_sqrtpi / std::numbers::sqrt2};
    case Op::kSelect:
      return a <= 0 ? Partials{0, 1, 0} : Partials{0, 0, 1};
    default:
      return {};
  }
}

/// The value and the slope at `x` of a table that is laid out as its length, its rising xs and its ys.
DSML_HD inline Pair look_up(const double* table, double x) {
  const int count = static_cast<int>(table[0]);
  const double* xs = table + 1;
  const double* ys = xs + count;
  if (x < xs[0]) return {ys[0], 0};
  if (x >= xs[count - 1]) return {ys[count - 1], 0};
  if (std::isnan(x)) return {x, x};
  int low = 0;
  for (int high = count - 1; high - low > 1;) {
    const int middle = (low + high) / 2;
    if (x < xs[middle]) {
      high = middle;
    } else {
      low = middle;
    }
  }
  const double slope = (ys[low + 1] - ys[low]) / (xs[low + 1] - xs[low]);
  return {ys[low] + (slope * (x - xs[low])), slope};
}

/// Sets of registers that run the same code: at most kMost of them, `spacing` apart.
template <int kMost>
struct Copies {
  int count = 1;
  Offset spacing = 0;

  [[nodiscard]] DSML_HD int size() const { return kMost == 1 ? 1 : count; }
};

/// Runs instructions [begin, end), none of which is a query.
template <class Calls, int kMost = 1>
DSML_DEVICE_NOINLINE DSML_HD void run_forward(Calls calls, Code code, int begin, int end, double* first_registers,
                                              Copies<kMost> copies = {}) {
  for (int index = begin; index < end; ++index) {
    const Instruction step = code.instructions[index];
    if (step.op == Op::kOutput) continue;
    for (int copy = 0; copy < copies.size(); ++copy) {
      double* registers = strided(first_registers, copy, copies.spacing);
      double* result = registers + code.first_result + index;
      if (step.op < Op::kLookup) {
        *result = apply(step.op, registers[step.a], registers[step.b], registers[step.c]);
      } else if (step.op == Op::kLookup) {
        *result = look_up(code.objects + step.b, registers[step.a]).first;
      } else if (step.op == Op::kCall) {
        calls.forward(code.objects, step.a, code.lists + step.b, registers, result);
      } else if (step.op == Op::kLayer) {
        run_layer({code.objects + step.a}, code.lists + step.b, registers, result);
      }
    }
  }
}

/// Carries the adjoints back through instructions [begin, end), given the registers they left.
template <class Calls, int kMost = 1>
DSML_DEVICE_NOINLINE DSML_HD void run_backward(Calls calls, Code code, int begin, int end,
                                               const double* first_registers, double* first_adjoints,
                                               Copies<kMost> copies = {}) {
  DSML_DEVICE_NO_UNROLL
  for (int index = end - 1; index >= begin; --index) {
    const Instruction step = code.instructions[index];
    const int result = code.first_result + index;
    for (int copy = 0; copy < copies.size(); ++copy) {
      const double* registers = strided(first_registers, copy, copies.spacing);
      double* adjoints = strided(first_adjoints, copy, copies.spacing);
      if (step.op == Op::kCall) calls.backward(code.objects, step.a, code.lists + step.b, registers, result, adjoints);
      if (step.op == Op::kLayer)
        pull_through_layer({code.objects + step.a}, code.lists + step.b, registers, result, adjoints);
      const double adjoint = adjoints[result];
      // Skipping also keeps out the NaN of a branch that was not taken.
      if (adjoint == 0 || step.op >= Op::kCall) continue;
      if (step.op == Op::kLookup) {
        adjoints[step.a] += adjoint * look_up(code.objects + step.b, registers[step.a]).second;
        continue;
      }
      const Partials slope = partials(step.op, registers[step.a], registers[step.b], registers[result]);
      adjoints[step.a] += adjoint * slope.a;
      adjoints[step.b] += adjoint * slope.b;
      adjoints[step.c] += adjoint * slope.c;
    }
  }
}

}  // namespace dsml::kernels
