// `select` for callers that already hold the plant and its data.
#pragma once

#include "host/api/session.hpp"

namespace dsml::api {

Selection select_design(const model::Plant& plant, const model::Dataset& dataset, const Options& options,
                        backend::ProcessGroup& group);

}  // namespace dsml::api
