// Dual numbers, which differentiate a function that is written as a template on its scalar type.
// Call the maths functions without std::, so that both double and Dual find theirs.
#pragma once

#include <cmath>

/// Marks code that must also compile for the GPU.
#ifdef __CUDACC__
#define DSML_FUNCTION __host__ __device__
#else
#define DSML_FUNCTION
#endif

namespace dsml {

template <int kSlopes>
struct Dual {
  double value = 0;
  double slopes[kSlopes] = {};

  Dual() = default;
  DSML_FUNCTION Dual(double constant) : value(constant) {}  // NOLINT(google-explicit-constructor)

  /// A function of a and b, from its value and its two partial derivatives.
  DSML_FUNCTION static Dual chain(double result, double by_a, const Dual& a, double by_b = 0, const Dual& b = {}) {
    Dual dual(result);
    for (int index = 0; index < kSlopes; ++index) {
      // An infinite partial derivative must not spoil the directions in which its argument is constant.
      dual.slopes[index] =
          (a.slopes[index] == 0 ? 0 : by_a * a.slopes[index]) + (b.slopes[index] == 0 ? 0 : by_b * b.slopes[index]);
    }
    return dual;
  }

  DSML_FUNCTION friend Dual operator+(const Dual& a) { return a; }
  DSML_FUNCTION friend Dual operator-(const Dual& a) { return chain(-a.value, -1, a); }
  DSML_FUNCTION friend Dual operator+(const Dual& a, const Dual& b) { return chain(a.value + b.value, 1, a, 1, b); }
  DSML_FUNCTION friend Dual operator-(const Dual& a, const Dual& b) { return chain(a.value - b.value, 1, a, -1, b); }
  DSML_FUNCTION friend Dual operator*(const Dual& a, const Dual& b) {
    return chain(a.value * b.value, b.value, a, a.value, b);
  }
  DSML_FUNCTION friend Dual operator/(const Dual& a, const Dual& b) {
    return chain(a.value / b.value, 1 / b.value, a, -a.value / (b.value * b.value), b);
  }
  DSML_FUNCTION Dual& operator+=(const Dual& other) { return *this = *this + other; }
  DSML_FUNCTION Dual& operator-=(const Dual& other) { return *this = *this - other; }
  DSML_FUNCTION Dual& operator*=(const Dual& other) { return *this = *this * other; }
  DSML_FUNCTION Dual& operator/=(const Dual& other) { return *this = *this / other; }

  DSML_FUNCTION friend bool operator==(const Dual& a, const Dual& b) { return a.value == b.value; }
  DSML_FUNCTION friend bool operator<(const Dual& a, const Dual& b) { return a.value < b.value; }
  DSML_FUNCTION friend bool operator<=(const Dual& a, const Dual& b) { return a.value <= b.value; }
  DSML_FUNCTION friend bool operator>(const Dual& a, const Dual& b) { return a.value > b.value; }
  DSML_FUNCTION friend bool operator>=(const Dual& a, const Dual& b) { return a.value >= b.value; }

  DSML_FUNCTION friend Dual sin(const Dual& a) { return chain(std::sin(a.value), std::cos(a.value), a); }
  DSML_FUNCTION friend Dual cos(const Dual& a) { return chain(std::cos(a.value), -std::sin(a.value), a); }
  DSML_FUNCTION friend Dual tan(const Dual& a) {
    return chain(std::tan(a.value), 1 / (std::cos(a.value) * std::cos(a.value)), a);
  }
  DSML_FUNCTION friend Dual asin(const Dual& a) {
    return chain(std::asin(a.value), 1 / std::sqrt(1 - (a.value * a.value)), a);
  }
  DSML_FUNCTION friend Dual acos(const Dual& a) {
    return chain(std::acos(a.value), -1 / std::sqrt(1 - (a.value * a.value)), a);
  }
  DSML_FUNCTION friend Dual atan(const Dual& a) { return chain(std::atan(a.value), 1 / (1 + (a.value * a.value)), a); }
  DSML_FUNCTION friend Dual sinh(const Dual& a) { return chain(std::sinh(a.value), std::cosh(a.value), a); }
  DSML_FUNCTION friend Dual cosh(const Dual& a) { return chain(std::cosh(a.value), std::sinh(a.value), a); }
  DSML_FUNCTION friend Dual tanh(const Dual& a) {
    const double result = std::tanh(a.value);
    return chain(result, 1 - (result * result), a);
  }
  DSML_FUNCTION friend Dual exp(const Dual& a) {
    const double result = std::exp(a.value);
    return chain(result, result, a);
  }
  DSML_FUNCTION friend Dual log(const Dual& a) { return chain(std::log(a.value), 1 / a.value, a); }
  DSML_FUNCTION friend Dual sqrt(const Dual& a) {
    return chain(std::sqrt(a.value), a.value > 0 ? 0.5 / std::sqrt(a.value) : 0, a);
  }
  DSML_FUNCTION friend Dual fabs(const Dual& a) { return a.value < 0 ? -a : a; }
  DSML_FUNCTION friend Dual floor(const Dual& a) { return std::floor(a.value); }
  DSML_FUNCTION friend Dual fmin(const Dual& a, const Dual& b) { return a.value <= b.value ? a : b; }
  DSML_FUNCTION friend Dual fmax(const Dual& a, const Dual& b) { return a.value >= b.value ? a : b; }
  DSML_FUNCTION friend Dual hypot(const Dual& a, const Dual& b) { return sqrt((a * a) + (b * b)); }
  DSML_FUNCTION friend Dual atan2(const Dual& a, const Dual& b) {
    const double squared = (a.value * a.value) + (b.value * b.value);
    return chain(std::atan2(a.value, b.value), b.value / squared, a, -a.value / squared, b);
  }
  DSML_FUNCTION friend Dual pow(const Dual& a, const Dual& b) {
    const double result = std::pow(a.value, b.value);
    return chain(result, b.value * std::pow(a.value, b.value - 1), a, a.value > 0 ? result * std::log(a.value) : 0, b);
  }
};

}  // namespace dsml
