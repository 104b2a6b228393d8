// The Outcome of a search, as the Selection that users get.
#pragma once

#include "host/search/search.hpp"
#include "host/studies/session.hpp"

namespace dsml::engine {

/// Sets the design and all the estimates.
void describe(const Outcome& outcome, Session& session, const DesignSpace& space, Selection& result);
/// Then sets the status and the reason.
void explain(const Outcome& outcome, bool is_interrupted, const Plant& plant, const DesignSpace& space,
             Selection& result);
/// Then lets its doubts overrule those.
void weigh_doubts(Selection& result);

}  // namespace dsml::engine
