// Lets expressions call the user's own C++, such as a neural network or a small solver.
//
//   struct Network {
//     static constexpr int kInputs = 2;
//     static constexpr int kOutputs = 1;
//     template <class T> DSML_FUNCTION void operator()(const T* inputs, T* outputs) const;
//   };
//   problem.functions = dsml::make_functions({{"network"}}, Network{...});
//   task.control["u"] = "network(x, mean_x(x))";
//
// A function object is copied as bytes, to the GPU too, so it holds its weights by value. It runs
// on many threads at once. Built with nvcc, it runs on the GPU as well.
#pragma once

#include <cstring>
#include <type_traits>

#include "dsml/dual.hpp"
#include "dsml/problem.hpp"

#ifdef __CUDACC__
#include "dsml/kernels/cuda/sample_launch.cuh"
#endif

namespace dsml {
namespace detail {

template <class Function, class... Rest>
struct FunctionPack {
  Function function;
  FunctionPack<Rest...> rest;
};

template <class Function>
struct FunctionPack<Function> {
  Function function;
};

template <class Function>
DSML_FUNCTION void call_forward(const Function& function, const int* sources, const double* registers,
                                double* results) {
  double inputs[Function::kInputs];
  for (int input = 0; input < Function::kInputs; ++input) inputs[input] = registers[sources[input]];
  function(static_cast<const double*>(inputs), results);
}

template <class Function>
DSML_FUNCTION void call_backward(const Function& function, const int* sources, const double* registers, int result,
                                 double* adjoints) {
  using Scalar = Dual<Function::kInputs>;
  Scalar inputs[Function::kInputs];
  Scalar outputs[Function::kOutputs];
  for (int input = 0; input < Function::kInputs; ++input) {
    inputs[input].value = registers[sources[input]];
    inputs[input].slopes[input] = 1;
  }
  function(static_cast<const Scalar*>(inputs), static_cast<Scalar*>(outputs));
  for (int output = 0; output < Function::kOutputs; ++output) {
    const double adjoint = adjoints[result + output];
    for (int input = 0; adjoint != 0 && input < Function::kInputs; ++input) {
      adjoints[sources[input]] += adjoint * outputs[output].slopes[input];
    }
  }
}

/// The kernels' way into a pack of functions.
template <class Function, class... Rest>
struct PackCalls {
  using Pack = FunctionPack<Function, Rest...>;

  DSML_FUNCTION static void forward(const void* objects, int index, const int* sources, const double* registers,
                                    double* results) {
    const Pack& pack = *static_cast<const Pack*>(objects);
    if (index == 0) {
      call_forward(pack.function, sources, registers, results);
    } else if constexpr (sizeof...(Rest) > 0) {
      PackCalls<Rest...>::forward(&pack.rest, index - 1, sources, registers, results);
    }
  }

  DSML_FUNCTION static void backward(const void* objects, int index, const int* sources, const double* registers,
                                     int result, double* adjoints) {
    const Pack& pack = *static_cast<const Pack*>(objects);
    if (index == 0) {
      call_backward(pack.function, sources, registers, result, adjoints);
    } else if constexpr (sizeof...(Rest) > 0) {
      PackCalls<Rest...>::backward(&pack.rest, index - 1, sources, registers, result, adjoints);
    }
  }
};

template <class Function, class... Rest>
FunctionPack<Function, Rest...> pack(const Function& function, const Rest&... rest) {
  if constexpr (sizeof...(Rest) > 0) {
    return {function, pack(rest...)};
  } else {
    return {function};
  }
}

}  // namespace detail

// The two builds of make_functions differ, and one program may hold both.
#ifdef __CUDACC__
inline namespace with_gpu {
#else
inline namespace host_only {
#endif

/// `names` has, for each function, a name for each of its outputs. Expressions that use several
/// outputs with the same arguments share one call.
template <class... Function>
Functions make_functions(const std::initializer_list<std::initializer_list<const char*>>& names,
                         const Function&... function) {
  using Calls = detail::PackCalls<Function...>;
  static_assert((std::is_trivially_copyable_v<Function> && ...), "a function object is copied as bytes");
  static_assert(alignof(typename Calls::Pack) <= alignof(double),
                "a function object may be aligned as a double at most");
  static_assert(((Function::kInputs > 0 && Function::kOutputs > 0) && ...), "a function needs inputs and outputs");

  Functions functions;
  const std::vector<int> inputs = {Function::kInputs...};
  const std::vector<std::size_t> outputs = {static_cast<std::size_t>(Function::kOutputs)...};
  for (const auto& own : names) {
    const std::size_t index = functions.signatures.size();
    if (index == outputs.size() || own.size() != outputs[index]) break;
    functions.signatures.push_back({{own.begin(), own.end()}, inputs[index]});
  }
  if (names.size() != outputs.size() || functions.signatures.size() != outputs.size()) {
    throw InputError("make_functions", "the names do not match the functions",
                     "give one list for each function, with a name for each output");
  }
  const typename Calls::Pack pack = detail::pack(function...);
  const std::size_t bytes = sizeof pack;
  functions.objects.resize((bytes / sizeof(double)) + 1);
  std::memcpy(functions.objects.data(), &pack, bytes);
  functions.forward = Calls::forward;
  functions.backward = Calls::backward;
#ifdef __CUDACC__
  functions.launch = kernels::launch_samples<Calls>;
#endif
  return functions;
}

}  // namespace with_gpu or host_only
}  // namespace dsml
