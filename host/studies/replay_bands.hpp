// Where the model expects the states to go if a log's inputs are replayed.
#pragma once

#include "host/inference/posterior.hpp"

namespace dsml::engine {

/// Consecutive transitions of a log.
struct Stretch {
  int first;
  int count;
};

/// The central 95% of each state as its sensor would read it, after each step of each stretch in turn. The samples are
/// those of the engine, so each has one g throughout, under its own kernel.
std::vector<std::vector<Bounds>> replay_bands(const Plant& plant, const Posterior& model, const Transitions& steps,
                                              const std::vector<Stretch>& stretches, const Options& options);

/// The states at the start of a stretch. One that the log lacks is where the first task starts it, or 0.
std::vector<double> start_of(const Plant& plant, const Transitions& steps, Stretch stretch);

}  // namespace dsml::engine
