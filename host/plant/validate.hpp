// Checks the values of a problem, whether it was read from a file or built in code.
#pragma once

#include "host/plant/plant.hpp"

namespace dsml::engine {

inline constexpr int kMaxVariables = 256;
inline constexpr int kMaxTasks = 1024;
inline constexpr int kMaxHorizon = 100'000;
inline constexpr int kMaxPoints = 2000;
inline constexpr int kMaxTerms = 64;
inline constexpr int kMaxSubsteps = 1000;
/// Also of its iterations, and of its costs and constraints together.
inline constexpr int kMaxMpcSteps = 1000;
inline constexpr int kMaxLag = 1000;
// Of a plant that the filter reads.
inline constexpr int kMaxFilterStates = 32;
inline constexpr int kMaxFilterGps = 16;
inline constexpr int kMaxParameters = 64;

/// Throws InputError at the first mistake.
void validate(const Plant& plant);

}  // namespace dsml::engine
