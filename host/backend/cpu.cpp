#include "host/backend/cpu.hpp"

#include <fmt/format.h>
#include <sys/resource.h>
#include <unistd.h>

#include <fstream>

#include "host/numeric/simd.hpp"

namespace dsml::backend {
namespace {

using kernels::Offset;
using kernels::SharedBlock;
using kernels::StartVector;

constexpr Offset kLine = numeric::kPadding;

/// A block of one lane.
struct CpuAlgebra : numeric::SimdAlgebra {
  kernels::HostCalls user_calls;

  static constexpr int rank() { return 0; }
  static constexpr int size() { return 1; }
  static void barrier() {}
  static void copy(const double* from, int count, double* to) { std::copy_n(from, count, to); }
  [[nodiscard]] kernels::HostCalls calls() const { return user_calls; }
};

/// The arrays behind one SharedBlock.
struct SharedArrays {
  numeric::Buffer points;
  numeric::Buffer factor;
  numeric::Buffer inverse_pivots;
  std::vector<double> targets;
};

SharedArrays factor_shared_rows(const Plan& plan, const Request& request, int gp, const SharedBlock& block) {
  std::vector<double> noises(block.measured_rows - block.data_rows, plan.gps[gp].noise_variance);
  noises.resize(block.rows - block.data_rows, block.basis_noise);
  const model::Process process = plan.process(gp).observing(added_points(plan, request, gp), noises);

  SharedArrays arrays{numeric::Buffer(Offset{block.stride} * process.kernel.features),
                      numeric::Buffer(kernels::factor_size(block.rows)), numeric::Buffer(block.stride),
                      given_values(plan, request, gp)};
  for (int feature = 0; feature < process.kernel.features; ++feature) {
    std::ranges::copy(process.data.points.column(feature),
                      kernels::strided(arrays.points.data(), feature, block.stride));
  }
  for (int row = 0; row < block.rows; ++row) arrays.inverse_pivots[row] = 1 / process.factor(row, row);
  for (int column = 0; column < block.rows; ++column) {
    for (int row = column + 1; row < block.rows; ++row) {
      arrays.factor[kernels::factor_index(row, column)] = process.factor(row, column) * arrays.inverse_pivots[row];
    }
  }
  return arrays;
}

/// What cuBLAS does for a whole batch on a GPU.
void start_sample(const numeric::SimdAlgebra& algebra, const kernels::Sample& sample) {
  for (int gp = 0; gp < sample.job.plan.gp_count; ++gp) {
    const SharedBlock& block = sample.job.blocks[gp];
    double* innovations = sample.starts.at(block, StartVector::kInnovations, 0);
    for (int row = 0; row < block.rows; ++row) {
      innovations[row] = kernels::start_value(sample.job, gp, row, sample.number);
    }
    algebra.solve(sample.factor(gp), block.given_rows, {innovations, block.stride, 1});
    const auto solve_weights = [&](StartVector vector, int rows) {
      double* weights = sample.starts.at(block, vector, 0);
      std::copy_n(innovations, rows, weights);
      algebra.solve_transposed(sample.factor(gp), rows, weights);
    };
    solve_weights(StartVector::kControllerWeights, block.controller_rows);
    if (block.boxes != nullptr) solve_weights(StartVector::kPathWeights, block.rows);
  }
}

/// The machine's memory, or less where a control group or a resource limit says so.
std::int64_t host_memory_limit() {
  std::int64_t limit = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  for (const char* path : {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    if (std::int64_t bytes = 0; std::ifstream(path) >> bytes) limit = std::min(limit, bytes);
  }
  if (rlimit space{}; getrlimit(RLIMIT_AS, &space) == 0 && space.rlim_cur < static_cast<rlim_t>(limit)) {
    limit = static_cast<std::int64_t>(space.rlim_cur);
  }
  return limit;
}

}  // namespace

CpuBackend::CpuBackend(const Plan& plan, std::uint64_t seed, numeric::Threads threads)
    : plan_(plan),
      seed_(seed),
      threads_(std::move(threads)),
      workers_(threads_.count),
      memory_limit_(host_memory_limit()) {}

std::int64_t CpuBackend::bytes_needed(const Request& request) {
  return require_memory(make_shape(plan_, request, seed_));
}

std::int64_t CpuBackend::require_memory(const Shape& shape) const {
  const kernels::Layout& layout = shape.job.layout;
  const std::int64_t bytes =
      shape.shared_bytes() +
      (threads_.count * (shape.workspace_bytes() + ((layout.hot_size + layout.start_size) * Offset{sizeof(double)})));
  if (bytes > memory_limit_) {
    throw InputError(
        "memory",
        fmt::format("the job needs {} on {} thread(s), and the limit here is {}", describe_bytes(bytes), threads_.count,
                    describe_bytes(memory_limit_)),
        "use --sampler lowrank, whose memory grows linearly with the horizon, or fewer --threads, or shorter horizons");
  }
  return bytes;
}

kernels::Workspace CpuBackend::prepare(Worker& worker, const kernels::Job& job) {
  double* memory = worker.memory.reserve(job.layout.size + job.layout.hot_size + job.layout.start_size + kLine);
  if (!worker.is_ready) {
    // Padded, so that two threads' marks never share a cache line.
    worker.marks.resize(job.layout.mark_count + (4 * kLine));
    kernels::adopt_shared_rows(CpuAlgebra{}, job, memory);
    worker.is_ready = true;
  }
  return {memory, memory + job.layout.size, worker.marks.data() + (2 * kLine)};
}

Tally CpuBackend::trace(const Request& request, const Visitor& visit) {
  Shape shape = make_shape(plan_, request, seed_, static_cast<bool>(visit));
  require_memory(shape);
  std::vector<SharedArrays> arrays;
  arrays.reserve(shape.blocks.size());
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    SharedBlock& block = shape.blocks[gp];
    SharedArrays& own = arrays.emplace_back(factor_shared_rows(plan_, request, gp, block));
    block.points = own.points.data();
    block.factor = own.factor.data();
    block.inverse_pivots = own.inverse_pivots.data();
    block.targets = own.targets.data();
    if (shape.is_low_rank) block.boxes = request.basis->gps[gp].boxes.data();
  }
  kernels::Job& job = shape.job;
  job.plan = plan_.view();
  job.blocks = shape.blocks.data();
  job.coordinate_scales = plan_.coordinate_scales.data();

  const CpuAlgebra algebra{numeric::simd_algebra(), {plan_.functions.forward, plan_.functions.backward}};
  std::vector<Tally> tallies(workers_.size(), Tally(plan_, request));
  for (Worker& worker : workers_) worker.is_ready = false;
  threads_.for_each(request.count, [&](std::int64_t index, int worker) {
    const kernels::Workspace space = prepare(workers_[worker], job);
    const kernels::Sample sample{job, space, {space.hot + job.layout.hot_size, 1}, 0, request.first + index};
    start_sample(algebra, sample);
    kernels::run_sample(algebra, sample, tallies[worker].counts().data());
    if (visit) visit(index, Trace(sample));
  });
  for (std::size_t worker = 1; worker < tallies.size(); ++worker) tallies[0].add(tallies[worker]);
  return tallies[0];
}

}  // namespace dsml::backend
