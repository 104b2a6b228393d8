// Random numbers addressed by what they are for, so that no draw depends on any other.
#pragma once

// The intrinsics that it would include do not compile after the headers of CUDA 12.0 and 12.1.
#if defined(__CUDACC__) && !defined(R123_USE_SSE)
#define R123_USE_SSE 0
#endif
#include <Random123/philox.h>

#include "basics.hpp"

namespace dsml::kernels {

/// Sets of samples that share no draws. The stream is the top byte of a sample's number.
/// In the nominal stream every draw is at its centre.
enum class Stream : std::uint8_t { kEvaluation, kSearch, kCertificate, kPilot, kHost, kNominal };

DSML_HD constexpr std::uint64_t sample_number(Stream stream, std::uint64_t index) {
  return (static_cast<std::uint64_t>(stream) << 56U) + index;
}

enum class Purpose : std::uint8_t { kMeasurement, kBasis, kInitialState, kStep, kResidual, kChoice, kWorld };

/// The pairs of normals that one task and slot have at `count` steps in a row.
struct NormalRun {
  Purpose purpose;
  int task;
  int slot;
  int first_step;
  int count;
};

/// All the draws of one sample. `task` is below 2^12 and `slot` below 2^16.
struct Draws {
  std::uint64_t seed;
  std::uint64_t sample;

  [[nodiscard]] DSML_HD bool is_nominal() const { return sample == sample_number(Stream::kNominal, 0); }

  /// Two independent uniforms in the open interval (0, 1).
  [[nodiscard]] DSML_HD Pair uniforms(Purpose purpose, int task, int step, int slot) const {
    const std::uint32_t what = (static_cast<std::uint32_t>(purpose) << 28U) |
                               (static_cast<std::uint32_t>(task) << 16U) | static_cast<std::uint32_t>(slot);
    const philox4x32_ctr_t counter = {{static_cast<std::uint32_t>(sample), static_cast<std::uint32_t>(sample >> 32U),
                                       what, static_cast<std::uint32_t>(step)}};
    const philox4x32_key_t key = {{static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U)}};
    const philox4x32_ctr_t bits = philox4x32_R(10, counter, key);
    return {to_unit(bits.v[0], bits.v[1]), to_unit(bits.v[2], bits.v[3])};
  }

  /// The standard normals of states 2 * slot and 2 * slot + 1, by Box and Muller.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD Pair normals(Purpose purpose, int task, int step, int slot) const {
    if (is_nominal()) return {0, 0};
    const Pair unit = uniforms(purpose, task, step, slot);
    const double radius = std::sqrt(-2 * std::log(unit.first));
    const double angle = 2 * kPi * (unit.second - 0.5);
    return {radius * std::cos(angle), radius * std::sin(angle)};
  }

  [[nodiscard]] DSML_HD double normal(Purpose purpose, int task, int step, int state) const {
    const Pair pair = normals(purpose, task, step, state / 2);
    return state % 2 == 0 ? pair.first : pair.second;
  }

  /// Takes a slot that `normal` never uses, so mixing the two keeps states independent.
  [[nodiscard]] DSML_HD double uniform(Purpose purpose, int task, int step, int state) const {
    if (is_nominal()) return 0.5;
    return uniforms(purpose, task, step, 0x8000 + state).first;
  }

 private:
  DSML_HD static double to_unit(std::uint32_t high, std::uint32_t low) {
    const std::uint64_t bits = (static_cast<std::uint64_t>(high) << 20U) | (low >> 12U);
    return (static_cast<double>(static_cast<std::int64_t>(bits)) + 0.5) * 0x1p-52;
  }
};

}  // namespace dsml::kernels
