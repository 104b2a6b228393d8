// From a plant and its data to all that samples need of the model.
#pragma once

#include "dsml/options.hpp"
#include "host/compile/plan.hpp"
#include "host/inference/fitting/fitted_model.hpp"
#include "host/inference/plausible/kernel_stream.hpp"

namespace dsml::engine {

struct Posterior {
  Dataset dataset;
  FittedModel controller;
  std::vector<std::string> notes{};
  std::string under{};  ///< as Estimate::kernels
  std::optional<PlausibleKernels> plausible{};

  [[nodiscard]] const PlausibleKernels* kernels() const { return plausible ? &*plausible : nullptr; }
  [[nodiscard]] Plan plan(const Plant& plant, Dynamics dynamics = Dynamics::kModel, bool measures = true) const {
    return make_plan(plant, controller.processes, dataset.sensor_stds, dynamics, measures);
  }
};

using SharedModel = std::shared_ptr<const Posterior>;

/// What Estimate::kernels will be. Throws InputError if the data is too little to fit to.
std::string kernels_in_use(const Plant& plant, const Dataset& dataset, ModelChoice choice);

void announce_fit(const Dataset& dataset, const Options& options);

/// `fit` is the most likely model, if the caller has it already; `dataset` then allows for its sensors.
SharedModel prepare_model(const Plant& plant, Dataset dataset, const Options& options, Checking checking,
                          std::optional<FittedModel> fit = {});

/// The model behind an earlier result: `kept` if it is there and belongs to this plant, else made again.
SharedModel recall_model(const Plant& plant, const SharedModel& kept, const std::vector<StateModel>& states,
                         Options options);

/// Says where the tasks' nominal `paths` leave the log: in a warning if one fitted kernel is then all there is to go
/// by.
void tell_of_gaps(const Plant& plant, const Posterior& model, const Plan& plan, const std::vector<Locations>& paths,
                  const Locations& design, RunInfo& run);

}  // namespace dsml::engine
