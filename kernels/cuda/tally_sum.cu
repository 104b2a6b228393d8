#include <thrust/execution_policy.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/reduce.h>
#include <thrust/system_error.h>
#include <thrust/transform.h>

#include "launchers.hpp"

namespace dsml::kernels {
namespace {

struct SlotOfSample {
  const Count* slot;
  int size;

  __host__ __device__ Count operator()(Offset sample) const { return *strided(slot, sample, size); }
};

/// Neighbouring threads take neighbouring slots of one case, so they read whole tallies together.
struct AddCase {
  SampleRange samples;
  const Count* tallies;
  int size;

  __host__ __device__ Count operator()(int index, Count total) const {
    const Case& own = samples.cases[index / size];
    const auto begin = larger<Offset>(own.begin - samples.first, 0);
    const Offset end = larger(begin, smaller<Offset>(own.end - samples.first, samples.count));
    const auto values = thrust::make_transform_iterator(thrust::counting_iterator<Offset>(0),
                                                        SlotOfSample{tallies + (index % size), size});
    return thrust::reduce(thrust::seq, values + begin, values + end, total);
  }
};

}  // namespace

// thrust::reduce_by_key would allocate, and wait for the device to learn how many keys there are.
cudaError_t launch_tally_sum(const SampleRange& samples, const Count* tallies, int size, Count* totals,
                             cudaStream_t stream) try {
  const thrust::counting_iterator<int> slots(0);
  thrust::transform(thrust::cuda::par_nosync.on(stream), slots, slots + (Offset{samples.case_count} * size), totals,
                    totals, AddCase{samples, tallies, size});
  return cudaGetLastError();
} catch (const thrust::system_error& error) {
  return static_cast<cudaError_t>(error.code().value());
}

}  // namespace dsml::kernels
