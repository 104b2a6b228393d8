// From a plant and its data to the GPs that the sampler uses, with their checks.
#pragma once

#include <memory>

#include "dsml/results.hpp"
#include "host/gp/likelihood.hpp"
#include "host/logs/dataset.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

struct FittedModel {
  Processes processes;
  std::vector<StateModel> states;
  std::vector<std::string> warnings;
};

enum class Checking : std::uint8_t {
  kOff,
  kOn,
  kAsStart,  ///< what is fitted only starts a search over kernels, so most doubts about it do not apply
};

/// The states, the unknowns and the outputs, with nothing fitted yet.
std::vector<StateModel> describe_parts(const Plant& plant, const std::vector<double>& sensor_stds);

/// Fits whatever the problem leaves out. Throws InputError if the data is too little for that.
FittedModel fit_model(const Plant& plant, const Dataset& dataset, std::uint64_t seed, const numeric::Threads& threads,
                      Checking checking);

/// A quick fit with no choice of kernel and no checks.
Processes fit_pilot(const Plant& plant, const Dataset& dataset, std::uint64_t seed, const numeric::Threads& threads);

/// Gives each GP that has an entry in `controllers` that kernel in place of its fit, and checks it.
void adopt_kernels(FittedModel& fitted, const Plant& plant, const Dataset& dataset,
                   const std::vector<std::optional<Hyperparameters>>& controllers, std::uint64_t seed,
                   const numeric::Threads& threads, Checking checking);

/// What a user should know of how the data was used.
std::vector<std::string> notes_on(const Dataset& dataset, const std::vector<StateModel>& states);

/// The names of the states and unknowns that fit_model would fit. Throws as it does if the data is too little.
std::vector<std::string> states_to_fit(const Plant& plant, const Dataset& dataset);

/// The problem with the fitted values given, so that nothing is left to fit.
Problem with_model(Problem problem, const std::vector<StateModel>& states);

}  // namespace dsml::engine
