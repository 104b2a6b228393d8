#include "tests/emulator/device.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes)
#endif

namespace dsml::test {

using backend::DeviceMatrix;
using kernels::strided;

/// Device memory can be touched only while one of these lives.
class EmulatedDevice::Access {
 public:
  explicit Access(const EmulatedDevice& device) : device_(device) { protect(PROT_READ | PROT_WRITE); }
  Access(const Access&) = delete;
  Access& operator=(const Access&) = delete;
  ~Access() { protect(PROT_NONE); }

 private:
  void protect(int rights) const {
    for (const auto& entry : device_.memory_) mprotect(entry.second.pages, entry.second.page_bytes, rights);
  }

  const EmulatedDevice& device_;
};

backend::DeviceProperties EmulatedDevice::properties() {
  return {"the emulator",       settings.multiprocessors, 2048, 2, 65536, settings.shared_bytes + 1024,
          settings.shared_bytes};
}

void* EmulatedDevice::allocate(std::int64_t bytes) {
  if (allocations++ == settings.failing_allocation || bytes > free_bytes()) return nullptr;
  // It ends at a page that is never accessible, and starts out as NaN or -1.
  const std::size_t page = sysconf(_SC_PAGESIZE);
  const std::size_t page_bytes = (bytes + page - 1) / page * page;
  auto* pages =
      static_cast<char*>(mmap(nullptr, page_bytes + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  std::memset(pages, 0xFF, page_bytes);
  mprotect(pages, page_bytes + page, PROT_NONE);
  char* start = pages + page_bytes - bytes;
  ASAN_POISON_MEMORY_REGION(pages, start - pages);
  memory_[start] = {bytes, pages, page_bytes};
  allocated_bytes += bytes;
  return start;
}

void EmulatedDevice::release(void* memory) noexcept {
  const auto found = memory_.find(static_cast<const char*>(memory));
  if (found == memory_.end()) std::abort();
  ASAN_UNPOISON_MEMORY_REGION(found->second.pages, found->second.page_bytes);
  munmap(found->second.pages, found->second.page_bytes + sysconf(_SC_PAGESIZE));
  allocated_bytes -= found->second.bytes;
  memory_.erase(found);
}

bool EmulatedDevice::owns(const void* pointer, std::int64_t bytes) const {
  const auto* start = static_cast<const char*>(pointer);
  auto after = memory_.upper_bound(start);
  if (after == memory_.begin()) return false;
  --after;
  return start + bytes <= after->first + after->second.bytes;
}

void EmulatedDevice::require(const void* pointer, std::int64_t bytes) const {
  if (!owns(pointer, bytes)) throw Error("not device memory");
}

/// What cuBLAS and cuSOLVER ask of their arguments.
void EmulatedDevice::require(DeviceMatrix matrix) const {
  if (matrix.rows < 1 || matrix.columns < 1 || matrix.stride < matrix.rows) throw Error("invalid matrix dimensions");
  require(matrix.data,
          ((std::int64_t{matrix.columns - 1} * matrix.stride) + matrix.rows) * std::int64_t{sizeof(double)});
}

void EmulatedDevice::fill_zero(void* memory, std::int64_t bytes) {
  require(memory, bytes);
  const Access access(*this);
  std::memset(memory, 0, bytes);
}

void EmulatedDevice::upload(const void* host, std::int64_t bytes, void* memory) {
  require(memory, bytes);
  if (owns(host, 1)) throw Error("not host memory");
  const Access access(*this);
  std::memcpy(memory, host, bytes);
  uploaded_bytes += bytes;
}

void EmulatedDevice::download(const void* memory, std::int64_t bytes, void* host) {
  require(memory, bytes);
  if (owns(host, 1)) throw Error("not host memory");
  const Access access(*this);
  std::memcpy(host, memory, bytes);
  downloaded_bytes += bytes;
}

void EmulatedDevice::check_launch(const kernels::Launch& launch, const kernels::Job& job) {
  if (launches++ == settings.failing_launch) throw Error("the launch failed: unspecified launch failure");
  if (launch.blocks < 1 || launch.lanes % 32 != 0 || launch.lanes < 32 || launch.lanes > kernels::kMaxLanes ||
      launch.shared_bytes > settings.shared_bytes) {
    throw Error("invalid launch configuration");
  }
  const kernels::PlanView& plan = job.plan;
  for (const void* pointer : std::initializer_list<const void*>{
           plan.gps, plan.terms, plan.tasks, plan.initials, plan.instructions, plan.integers, plan.reals,
           plan.function_objects, job.blocks, job.coordinate_scales}) {
    require(pointer);
  }
  for (int gp = 0; gp < plan.gp_count; ++gp) {
    const kernels::SharedBlock& block = job.blocks[gp];
    for (const double* pointer :
         std::initializer_list<const double*>{block.points, block.factor, block.inverse_pivots, block.targets})
      require(pointer);
    if (block.boxes != nullptr) require(block.boxes);
  }
}

void EmulatedDevice::prepare(const kernels::Launch& launch, const kernels::PrepareArguments& arguments) {
  const Access access(*this);
  check_launch(launch, arguments.job);
  for (const double* pointer : std::initializer_list<const double*>{arguments.design, arguments.data_covariance,
                                                                    arguments.matrix, arguments.starts.data})
    require(pointer);
  run_grid({std::min(launch.blocks, 2), settings.lanes == 0 ? launch.lanes : settings.lanes, launch.shared_bytes},
           {settings.schedule.order}, [&](const EmulatedBlock& block) { kernels::prepare_kernel(block, arguments); });
}

void EmulatedDevice::run_samples(const kernels::Launch& launch, const kernels::SampleArguments& arguments,
                                 Functions::Launcher /*launcher*/) {
  const Access access(*this);
  check_launch(launch, arguments.job);
  for (const void* pointer :
       std::initializer_list<const void*>{arguments.starts.data, arguments.memory, arguments.marks, arguments.tallies})
    require(pointer);
  if (arguments.hot != nullptr) require(arguments.hot);
  kernels::Launch used = launch;
  if (settings.lanes != 0) {
    used.lanes = settings.lanes;
    used.shared_bytes +=
        static_cast<int>(kernels::sample_shared_bytes(used.lanes, 0) - kernels::sample_shared_bytes(launch.lanes, 0));
  }
  const SampleKernel kernel =
      settings.kernel == nullptr ? kernels::sample_kernel<kernels::NoCalls, EmulatedBlock> : settings.kernel;
  run_grid(used, settings.schedule, [&](const EmulatedBlock& block) { kernel(block, arguments); });
  ++sample_launches;
}

void EmulatedDevice::sum_tallies(const kernels::Count* tallies, int blocks, int size, kernels::Count* totals) {
  require(tallies, std::int64_t{blocks} * size * std::int64_t{sizeof *tallies});
  fill_zero(totals, size * std::int64_t{sizeof *totals});
  const Access access(*this);
  for (int index = 0; index < blocks * size; ++index) totals[index % size] += tallies[index];
}

bool EmulatedDevice::cholesky(DeviceMatrix matrix) {
  require(matrix);
  const Access access(*this);
  const auto at = [&](int row, int column) -> double& { return strided(matrix.data, column, matrix.stride)[row]; };
  for (int column = 0; column < matrix.rows; ++column) {
    for (int row = column; row < matrix.rows; ++row) {
      for (int before = 0; before < column; ++before) at(row, column) -= at(row, before) * at(column, before);
      at(row, column) = row == column ? std::sqrt(at(row, row)) : at(row, column) / at(column, column);
    }
  }
  return factorisations++ != settings.failing_factorisation && at(matrix.rows - 1, matrix.rows - 1) > 0;
}

void EmulatedDevice::solve(DeviceMatrix factor, bool transposed, DeviceMatrix right) {
  require(factor);
  require(right);
  if (right.rows > factor.rows) throw Error("invalid matrix dimensions");
  const Access access(*this);
  const auto at = [&](int row, int column) {
    return strided(factor.data, std::min(row, column), factor.stride)[std::max(row, column)];
  };
  const auto in_turn = [&](int turn) { return transposed ? right.rows - 1 - turn : turn; };
  for (int column = 0; column < right.columns; ++column) {
    double* vector = strided(right.data, column, right.stride);
    for (int turn = 0; turn < right.rows; ++turn) {
      const int row = in_turn(turn);
      for (int before = 0; before < turn; ++before) vector[row] -= at(row, in_turn(before)) * vector[in_turn(before)];
      vector[row] *= (1 + settings.solve_error) / at(row, row);
    }
  }
}

}  // namespace dsml::test
