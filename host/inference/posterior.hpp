// All that the logs say of a plant.
#pragma once

#include "dsml/options.hpp"
#include "host/compile/plan.hpp"
#include "host/inference/fitting/fitted_model.hpp"
#include "host/inference/plausible/ensemble.hpp"

namespace dsml::engine {

/// The three ways to make a Posterior.
enum class Kernels : std::uint8_t { kGiven, kFitted, kPlausible };

/// As Estimate::kernels has it.
const char* name_of(Kernels kernels);
/// Throws InputError if the data is too little to fit to.
Kernels kernels_in_use(const Plant& plant, const Dataset& dataset, ModelChoice choice);

/// Which model is checked against the data.
enum class Scrutiny : std::uint8_t { kNone, kControllers, kMostLikely };

struct Posterior {
  Posterior(const Plant& plant, Dataset logs, const Options& options, Scrutiny scrutiny);

  Dataset dataset;
  Kernels kernels;
  FittedModel controller;  ///< what controllers believe before they measure
  Ensemble plants;         ///< what g is drawn from
  std::vector<StateModel> most_likely;
  std::vector<std::string> notes;
  // Only where the filter reads the logs.
  std::shared_ptr<const FilterSetup> filter;
  std::vector<ParameterEstimate> parameters;
  std::vector<HiddenPath> hidden;

  /// `measures` is as for make_plan.
  [[nodiscard]] Plan plan(const Plant& plant, Dynamics dynamics = Dynamics::kModel, bool measures = false) const {
    return make_plan(plant, controller.processes, dataset.sensor_stds, dynamics, measures, filter.get());
  }

  /// Says where the tasks' nominal `paths` leave the log: in a warning if one fitted kernel is all there is to go by.
  void tell_of_gaps(const Plant& plant, const Plan& plan, const std::vector<Locations>& paths,
                    const Locations& measured, RunInfo& run) const;
};

using SharedPosterior = std::shared_ptr<const Posterior>;

/// From the plant's own logs.
SharedPosterior infer(const Plant& plant, const Options& options, Scrutiny scrutiny);
/// The one behind an earlier result: `kept` if it is there and belongs to this plant, else made again.
SharedPosterior recall(const Plant& plant, const SharedPosterior& kept, const std::vector<StateModel>& states,
                       Options options);

/// Compiles the tasks against stand-in GPs, so that a mistake in them shows before a long fit.
Plan outline_plan(const Plant& plant, Dynamics dynamics = Dynamics::kModel, bool measures = false);

}  // namespace dsml::engine
