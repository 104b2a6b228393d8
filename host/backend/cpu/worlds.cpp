// Rollouts in frozen worlds on the CPU: a thread takes a batch, with its worlds in the lanes of the vectors.
#include <any>
#include <deque>

#include "host/backend/cpu/backend.hpp"
#include "kernels/worlds/results.hpp"

namespace dsml::backend {
namespace {

void run_batch_plainly(const kernels::BatchView& view) { kernels::run_worlds<kernels::kWorldLanes>(view); }

#ifdef __x86_64__
__attribute__((target("avx2,fma"), flatten)) void run_batch_in_avx2(const kernels::BatchView& view) {
  kernels::run_worlds<kernels::kWorldLanes>(view);
}
#endif

void run_batch(const kernels::BatchView& view) {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    run_batch_in_avx2(view);
    return;
  }
#endif
  run_batch_plainly(view);
}

/// Gives a vector's own address, and keeps those that it is handed.
struct InPlace {
  std::deque<std::any>& kept;

  template <class T>
  const T* operator()(const std::vector<T>& values) const {
    return values.data();
  }
  template <class T>
  const T* operator()(std::vector<T>&& values) const {
    return std::any_cast<std::vector<T>&>(kept.emplace_back(std::move(values))).data();
  }
};

}  // namespace

void CpuBackend::run_worlds(const WorldRequest& request, BatchRange range, std::span<double> results) {
  std::deque<std::any> kept;
  kernels::WorldJob job = request.tables->view(plan_.view(), InPlace{kept});
  request.complete(plan_, InPlace{kept}, job);
  job.results = results.data();
  threads_.for_each(range.count, [&](std::int64_t index, int worker) {
    auto& [floats, reals] = world_rooms_[worker];
    floats.resize(std::max<std::size_t>(floats.size(), job.layout.floats));
    reals.resize(std::max<std::size_t>(reals.size(), job.layout.reals));
    run_batch({job, request.batches[range.first + index], floats.data(), reals.data(), 0});
  });
}

}  // namespace dsml::backend
