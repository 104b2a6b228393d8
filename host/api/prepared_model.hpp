// From a plant and its data to all that samples need of the model.
#pragma once

#include "dsml/options.hpp"
#include "host/fitting/fitted_model.hpp"
#include "host/model/plan.hpp"
#include "host/plausible/kernel_stream.hpp"

namespace dsml::api {

struct PreparedModel {
  model::Dataset dataset;
  fitting::FittedModel controller;
  std::vector<std::string> notes{};
  std::string under{};  ///< as Estimate::kernels
  std::optional<plausible::PlausibleKernels> plausible{};

  [[nodiscard]] const plausible::PlausibleKernels* kernels() const { return plausible ? &*plausible : nullptr; }
  [[nodiscard]] model::Plan plan(const model::Plant& plant, model::Dynamics dynamics = model::Dynamics::kModel,
                                 bool measures = true) const {
    return model::make_plan(plant, controller.processes, dataset.sensor_stds, dynamics, measures);
  }
};

using SharedModel = std::shared_ptr<const PreparedModel>;

/// What Estimate::kernels will be. Throws InputError if the data is too little to fit to.
std::string kernels_in_use(const model::Plant& plant, const model::Dataset& dataset, ModelChoice choice);

void announce_fit(const model::Dataset& dataset, const Options& options);

/// `fit` is the most likely model, if the caller has it already; `dataset` then allows for its sensors.
SharedModel prepare_model(const model::Plant& plant, model::Dataset dataset, const Options& options,
                          fitting::Checking checking, std::optional<fitting::FittedModel> fit = {});

/// The model behind an earlier result: `kept` if it is there and belongs to this plant, else made again.
SharedModel recall_model(const model::Plant& plant, const SharedModel& kept, const std::vector<StateModel>& states,
                         Options options);

/// Says where the tasks' nominal `paths` leave the log: in a warning if one fitted kernel is then all there is to go
/// by.
void tell_of_gaps(const model::Plant& plant, const PreparedModel& model, const model::Plan& plan,
                  const std::vector<model::Locations>& paths, const model::Locations& design, RunInfo& run);

}  // namespace dsml::api
