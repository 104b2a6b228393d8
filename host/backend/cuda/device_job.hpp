// A job's cases in device memory, with all that the kernels need to build their shared rows.
#pragma once

#include "host/backend/cuda/resident_store.hpp"
#include "host/backend/job_layout.hpp"
#include "host/backend/shared_rows.hpp"

namespace dsml::backend {

/// What is added to the diagonal of rows that cuSOLVER could not factor without.
using Jitters = std::map<RowsRecipe, double>;

class DeviceJob {
 public:
  /// Writes what the host knows into `inputs`, and takes room for the rest from `work`. It is of no use if
  /// either has overflowed.
  DeviceJob(const Plan& plan, const Request& job, const JobLayout& shape, const ResidentStore& store,
            const Jitters& jitters, DeviceArena& inputs, DeviceArena& work);

  /// Queues the work that builds the shared rows, and clears the totals.
  void prepare(Device& device, int multiprocessors) const;

  /// Waits for the device. Gives nothing if some rows could not be factored, and then raises their jitters.
  [[nodiscard]] std::optional<std::vector<Tally>> collect(Device& device, Jitters& jitters) const;

  [[nodiscard]] const kernels::Case* cases() const { return cases_; }
  [[nodiscard]] const kernels::GpLayout* gp_layouts() const { return gp_layouts_; }
  [[nodiscard]] kernels::Count* totals() const { return totals_; }

 private:
  /// Extensions are batched by their data's size and the order of magnitude of what they add.
  using BatchKey = std::pair<int, int>;

  void place_batch(const std::vector<const RowsRecipe*>& recipes, const ResidentStore& store, const Jitters& jitters,
                   DeviceArena& inputs, DeviceArena& work);
  void place_cases(const JobLayout& shape, const ResidentStore& store, DeviceArena& inputs);
  [[nodiscard]] std::int64_t result_counts() const;

  const Plan& plan_;
  const Request& job_;
  int tally_size_;
  std::map<RowsRecipe, kernels::SharedRows> rows_;
  std::vector<const RowsRecipe*> order_;  ///< of the extensions
  std::vector<kernels::Extension> extensions_;
  std::vector<ExtensionBatch> batches_;

  const kernels::Extension* placed_extensions_ = nullptr;
  const kernels::Case* cases_ = nullptr;
  const kernels::GpLayout* gp_layouts_ = nullptr;
  kernels::Count* totals_ = nullptr;  ///< then a flag for each extension, so that one copy brings both
};

}  // namespace dsml::backend
