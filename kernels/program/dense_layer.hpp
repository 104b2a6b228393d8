// One layer of a neural network, as a single instruction of a program.
#pragma once

#include "../basics.hpp"

namespace dsml::kernels {

/// Each has a slope that follows from its output.
enum class Activation : std::uint8_t { kLinear, kTanh, kRelu, kSigmoid, kSoftplus, kElu, kLeakyRelu };

inline constexpr double kLeak = 0.01;

/// Outputs are worked out this many at a time, and a layer's rows are padded with zeros to a multiple of it.
inline constexpr int kLayerStrip = 8;

/// In memory: the counts of inputs and outputs, the activation, the biases, then a row of weights for each input.
struct DenseLayer {
  const double* data;

  [[nodiscard]] DSML_HD int inputs() const { return static_cast<int>(data[0]); }
  [[nodiscard]] DSML_HD int outputs() const { return static_cast<int>(data[1]); }
  [[nodiscard]] DSML_HD Activation activation() const { return static_cast<Activation>(static_cast<int>(data[2])); }
  [[nodiscard]] DSML_HD int pitch() const { return round_up(outputs(), kLayerStrip); }
  [[nodiscard]] DSML_HD const double* biases() const { return data + 3; }
};

/// NaN stays NaN.
DSML_HD inline double activated(Activation activation, double x) {
  if (activation == Activation::kLinear) return x;
  if (activation == Activation::kRelu) return x < 0 ? 0 : x;
  if (activation == Activation::kLeakyRelu) return x < 0 ? kLeak * x : x;
  const double tail = decayed(std::fabs(activation == Activation::kTanh ? 2 * x : x));
  if (activation == Activation::kTanh) return std::copysign((1 - tail) / (1 + tail), x);
  if (activation == Activation::kSigmoid) return (x < 0 ? tail : 1) / (1 + tail);
  if (activation == Activation::kElu) return x < 0 ? tail - 1 : x;
  return larger(x, 0.0) + std::log1p(tail);
}

DSML_HD inline double activation_slope(Activation activation, double output) {
  switch (activation) {
    case Activation::kTanh:
      return 1 - (output * output);
    case Activation::kRelu:
      return output > 0 ? 1 : 0;
    case Activation::kSigmoid:
      return output * (1 - output);
    case Activation::kSoftplus:
      return 1 - decayed(output);
    case Activation::kElu:
      return output > 0 ? 1 : output + 1;
    case Activation::kLeakyRelu:
      return output > 0 ? 1 : kLeak;
    default:
      return 1;
  }
}

DSML_DEVICE_NOINLINE DSML_HD inline void run_layer(DenseLayer layer, const int* sources, const double* registers,
                                                   double* results) {
  const int inputs = layer.inputs();
  const int outputs = layer.outputs();
  const int pitch = layer.pitch();
  DSML_DEVICE_NO_UNROLL
  for (int first = 0; first < outputs; first += kLayerStrip) {
    const double* row = layer.biases() + first;
    double sums[kLayerStrip];
    DSML_DEVICE_UNROLL
    for (int place = 0; place < kLayerStrip; ++place) sums[place] = row[place];
    DSML_DEVICE_NO_UNROLL
    for (int input = 0; input < inputs; ++input) {
      const double value = registers[sources[input]];
      row += pitch;
      DSML_SIMD
      for (int place = 0; place < kLayerStrip; ++place) sums[place] += row[place] * value;
    }
    DSML_DEVICE_UNROLL
    for (int place = 0; place < kLayerStrip; ++place) {
      if (first + place < outputs) results[first + place] = sums[place];
    }
  }
  const Activation activation = layer.activation();
  DSML_DEVICE_NO_UNROLL
  for (int output = 0; output < outputs; ++output) results[output] = activated(activation, results[output]);
}

/// It uses up the adjoints of the results, which start at register `result`.
DSML_DEVICE_NOINLINE DSML_HD inline void pull_through_layer(DenseLayer layer, const int* sources,
                                                            const double* registers, int result, double* adjoints) {
  const int outputs = layer.outputs();
  double* pulls = adjoints + result;
  bool is_used = false;
  DSML_DEVICE_NO_UNROLL
  for (int output = 0; output < outputs; ++output) {
    if (pulls[output] == 0) continue;
    pulls[output] *= activation_slope(layer.activation(), registers[result + output]);
    is_used = true;
  }
  DSML_DEVICE_NO_UNROLL
  for (int input = 0; is_used && input < layer.inputs(); ++input) {
    const double* row = strided(layer.biases(), input + 1, layer.pitch());
    double sums[2] = {};
    DSML_DEVICE_NO_UNROLL
    for (int output = 0; output < outputs; output += 2) {
      sums[0] += row[output] * pulls[output];
      if (output + 1 < outputs) sums[1] += row[output + 1] * pulls[output + 1];
    }
    adjoints[sources[input]] += sums[0] + sums[1];
  }
}

}  // namespace dsml::kernels
