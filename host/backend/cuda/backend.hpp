// Runs samples on a Device: allocation, copies, batches, launches and the reduction.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <tuple>

#include "host/backend/cuda/device_buffer.hpp"
#include "host/backend/cuda/launch_plan.hpp"

namespace dsml::backend {

class DeviceBackend : public Backend {
 public:
  /// `plan` must outlive the back end. `cancelled` is asked between launches.
  DeviceBackend(const Plan& plan, std::uint64_t seed, std::shared_ptr<Device> device,
                std::function<bool()> cancelled = {});

  Tally run(const Request& request) override;
  [[nodiscard]] std::int64_t bytes_needed(const Request& request) override;

 private:
  struct GpBuffers {
    explicit GpBuffers(Device& device)
        : data_covariance(device),
          targets(device),
          points(device),
          boxes(device),
          matrix(device),
          factor(device),
          inverse_pivots(device) {}

    DeviceBuffer data_covariance;
    DeviceBuffer targets;
    DeviceBuffer points;
    DeviceBuffer boxes;
    DeviceBuffer matrix;
    DeviceBuffer factor;
    DeviceBuffer inverse_pivots;
  };

  void reshape(const Request& request, JobLayout& shape);
  void factor(kernels::PrepareArguments call, const kernels::SharedBlock& block);
  void solve_starts(kernels::PrepareArguments call, const kernels::SharedBlock& block, bool needs_path);
  [[nodiscard]] kernels::Launch prepare_launch(int items) const;

  const Plan& plan_;
  std::uint64_t seed_;
  std::shared_ptr<Device> device_;
  std::function<bool()> cancelled_;
  DeviceProperties properties_;

  std::vector<DeviceBuffer> plan_buffers_;
  kernels::PlanView plan_view_{};
  const double* coordinate_scales_ = nullptr;
  std::vector<GpBuffers> gps_;
  DeviceBuffer blocks_;
  DeviceBuffer design_;
  DeviceBuffer totals_;
  DeviceBuffer starts_;
  DeviceBuffer memory_;
  DeviceBuffer hot_;
  DeviceBuffer marks_;
  DeviceBuffer tallies_;

  /// What the device's shared blocks were laid out for: while it holds, only the design goes up.
  std::optional<std::tuple<std::size_t, std::shared_ptr<const Basis>, bool>> shaped_for_;
  std::int64_t available_bytes_ = 0;
};

}  // namespace dsml::backend
