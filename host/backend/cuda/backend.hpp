// Runs samples on a Device. A job is one copy up, its launches, and one copy down.
#pragma once

#include <functional>
#include <memory>

#include "host/backend/cuda/device_job.hpp"
#include "host/backend/cuda/launch_plan.hpp"

namespace dsml::backend {

class DeviceBackend : public Backend {
 public:
  /// `plan` must outlive the back end. `cancelled` is asked between launches.
  DeviceBackend(const Plan& plan, std::uint64_t seed, std::shared_ptr<Device> device,
                std::function<bool()> cancelled = {});

  std::vector<Tally> run(const Request& request) override;
  void run_worlds(const WorldRequest& request, BatchRange range, std::span<double> results) override;
  [[nodiscard]] std::int64_t bytes_needed(const Request& request) override;

  [[nodiscard]] const DeviceProperties& properties() const { return properties_; }

  /// Shapes its blocks as it would for `larger`, so that a short trial takes the same paths.
  void rehearse(const Plan& larger) { rehearsed_ = &larger; }

  /// Leaves room for so many processes in all.
  void share_among(int processes) { sharers_ = processes; }

 private:
  [[nodiscard]] std::int64_t available_bytes() const { return (free_bytes_ / sharers_) - world_bytes_; }
  /// Calls `fill` until the arenas have grown enough for it.
  void fill_arenas(const std::function<void()>& fill);
  void admit_worlds(const std::shared_ptr<const WorldTables>& tables);
  [[nodiscard]] LaunchPlan plan_job(const Request& job, const JobLayout& shape) const;
  std::vector<Tally> run_job(const Request& job);
  /// Lays the job out in the arenas, and sets the pointers of `samples`.
  DeviceJob place(const Request& job, const JobLayout& shape, const LaunchPlan& planned, const Jitters& jitters,
                  kernels::SampleArguments& samples);

  const Plan& plan_;
  const Plan* rehearsed_ = nullptr;
  std::uint64_t seed_;
  std::shared_ptr<Device> device_;
  std::function<bool()> cancelled_;
  DeviceProperties properties_;

  std::vector<DeviceBuffer> plan_buffers_;
  kernels::PlanView plan_view_{};
  const double* coordinate_scales_ = nullptr;
  ResidentStore store_;
  DeviceArena inputs_;
  DeviceArena work_;
  std::int64_t free_bytes_ = 0;  ///< at the start
  int sharers_ = 1;
  /// For each sampler, without and with gradient.
  std::array<LaunchTimer, 4> timers_{};

  std::weak_ptr<const WorldTables> worlds_;
  std::vector<DeviceBuffer> world_buffers_;
  kernels::WorldJob world_job_{};
  std::int64_t world_bytes_ = 0;
  LaunchTimer world_timer_;
};

}  // namespace dsml::backend
