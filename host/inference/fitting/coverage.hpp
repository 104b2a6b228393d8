// What a log cannot show, however well a model fits it.
#pragma once

#include <optional>
#include <string>

#include "host/numeric/matrix.hpp"

namespace dsml::engine {

/// A phrase that names the features which move together in the log, as under feedback, if some do.
std::optional<std::string> find_entangled_features(const std::vector<std::string>& features,
                                                   const numeric::Matrix& points);

/// The row of `path` that lies furthest from `points`, if it is far beside the range of both and the gaps
/// between the points.
std::optional<int> find_uncovered_row(const numeric::Matrix& points, const numeric::Matrix& path);

}  // namespace dsml::engine
