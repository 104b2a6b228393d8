// What a design's points teach the controller about one GP, as tables that all worlds share.
//
// The covariance is interpolated with the same weights as g is, so that their errors cancel.
#pragma once

#include "host/worlds/pool.hpp"

namespace dsml::engine {

backend::Lesson tabulate_lesson(const WorldPool& pool, int gp, const Locations& locations, bool with_slopes);

}  // namespace dsml::engine
