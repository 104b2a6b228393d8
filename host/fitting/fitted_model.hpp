// From a plant and its data to the GPs that the sampler uses, with their checks.
#pragma once

#include <memory>

#include "dsml/results.hpp"
#include "host/model/process.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::fitting {

struct FittedModel {
  model::Processes processes;
  std::vector<StateModel> states;
  std::vector<std::string> warnings;
  std::vector<std::string> notes;
};

enum class Checking : std::uint8_t { kOff, kOn };

/// Fits whatever the problem leaves out. Throws InputError if the data is too little for that.
FittedModel fit_model(const model::Plant& plant, const model::Dataset& dataset, std::uint64_t seed,
                      const numeric::Threads& threads, Checking checking);

/// The names of the states that fit_model would fit. Throws as it does if the data is too little.
std::vector<std::string> states_to_fit(const model::Plant& plant, const model::Dataset& dataset);

/// The problem with the fitted values given, so that nothing is left to fit.
Problem with_model(Problem problem, const std::vector<StateModel>& states);

}  // namespace dsml::fitting
