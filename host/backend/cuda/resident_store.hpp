// What stays on the device from one request to the next: each kernel's factor of the data, and each basis.
#pragma once

#include <map>

#include "host/backend/backend.hpp"
#include "host/backend/cuda/device_arena.hpp"

namespace dsml::backend {

struct ResidentProcess {
  kernels::Covariance kernel;
  kernels::Points points;
  const double* factor;  ///< column-major
  const double* targets;
  const double* innovations;
};

struct ResidentBasis {
  kernels::Points points;
  const double* boxes;
};

class ResidentStore {
 public:
  explicit ResidentStore(Device& device) : arena_(device) {}

  /// Uploads what the job needs and the device lacks. If that does not fit, all else goes, and the store
  /// grows, though not beyond `budget` unless the job alone needs more.
  void admit(const Plan& plan, const Request& job, std::int64_t budget);

  [[nodiscard]] const ResidentProcess& at(const std::shared_ptr<const engine::Process>& process) const {
    return processes_.at(process);
  }
  [[nodiscard]] const ResidentBasis& at(const std::shared_ptr<const Basis>& basis, int gp) const {
    return bases_.at(basis)[gp];
  }

 private:
  /// By owner, so that a new object at a freed one's address is never taken for it.
  template <class Key, class Value>
  using Index = std::map<std::weak_ptr<const Key>, Value, std::owner_less<>>;

  void stage(const Plan& plan, const Request& job);
  void stage(const std::shared_ptr<const engine::Process>& process);
  void stage(const std::shared_ptr<const Basis>& basis);
  void forget();

  DeviceArena arena_;
  Index<engine::Process, ResidentProcess> processes_;
  Index<Basis, std::vector<ResidentBasis>> bases_;
};

}  // namespace dsml::backend
