// Works out the numbers behind the report's figures.
#pragma once

#include "host/inference/posterior.hpp"
#include "host/report/figures.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {

report::Figures gather_figures(const Plant& plant, const Posterior& posterior, Simulator& simulator,
                               const Design& design);

}  // namespace dsml::engine
