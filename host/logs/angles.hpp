// Logs of angles that wrap round.
#pragma once

#include <optional>
#include <span>
#include <string>

namespace dsml::engine {

/// Adds whole periods so that each value is nearest to the one before. NaN stays.
void unwrap(std::span<double> values, double period);

/// A warning if the steps from `before` to `after` look like those of a wrapped angle.
std::optional<std::string> warn_of_wrapping(const std::string& state, const std::string& file,
                                            std::span<const double> before, std::span<const double> after);

}  // namespace dsml::engine
