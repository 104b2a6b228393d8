// What a log says of the plant's equations before any GP is fitted.
#pragma once

#include "host/logs/transitions.hpp"

namespace dsml::engine {

/// For each state, its sensor_std; for one left to a fit, a guess from how rough its log is, which errs upwards.
/// Throws InputError if no transition has that state.
std::vector<double> guess_sensor_stds(const Plant& plant, const Transitions& transitions);

/// Warnings of each state without a GP whose equation the data contradicts.
std::vector<std::string> check_equations(const Plant& plant, const std::vector<double>& sensor_stds);

}  // namespace dsml::engine
