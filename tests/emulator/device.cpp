#include "tests/emulator/device.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <span>

#include "kernels/worlds/results.hpp"

namespace dsml::test {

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
  return {"the emulator",
          settings.multiprocessors,
          2048,
          2,
          65536,
          settings.shared_bytes + 1024,
          settings.shared_bytes,
          false,
          1.5e12,
          settings.flops};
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
  memory_[start] = {bytes, pages, page_bytes};
  allocated_bytes += bytes;
  return start;
}

void EmulatedDevice::release(void* memory) noexcept {
  const auto found = memory_.find(static_cast<const char*>(memory));
  if (found == memory_.end()) std::abort();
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
void EmulatedDevice::require_matrix(const double* data, int rows, int columns) const {
  if (rows < 1 || columns < 1) throw Error("invalid matrix dimensions");
  require(data, std::int64_t{rows} * columns * std::int64_t{sizeof(double)});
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
  ++uploads;
}

void EmulatedDevice::download(const void* memory, std::int64_t bytes, void* host) {
  require(memory, bytes);
  if (owns(host, 1)) throw Error("not host memory");
  const Access access(*this);
  std::memcpy(host, memory, bytes);
  ++waits;
}

void EmulatedDevice::check_launch(const kernels::Launch& launch) {
  if (launches++ == settings.failing_launch) throw Error("the launch failed: unspecified launch failure");
  if (launch.blocks < 1 || launch.lanes % 32 != 0 || launch.lanes < 32 || launch.lanes > kernels::kMaxLanes ||
      launch.shared_bytes > settings.shared_bytes) {
    throw Error("invalid launch configuration");
  }
}

void EmulatedDevice::check_pointers(const kernels::SampleArguments& arguments) const {
  const auto require_all = [this](std::initializer_list<const void*> pointers) {
    for (const void* pointer : pointers) require(pointer);
  };
  const kernels::Job& job = arguments.job;
  const kernels::PlanView& plan = job.plan;
  require_all({plan.gps, plan.tasks, plan.initials, plan.instructions, plan.integers, plan.reals, plan.function_objects,
               job.layout.gps, job.coordinate_scales, arguments.samples.cases, arguments.memory, arguments.marks,
               arguments.columns, arguments.tallies});
  const auto require_rows = [&](const kernels::SharedRows& rows) {
    require_all(
        {rows.kernel.terms, rows.points.data, rows.factor, rows.inverse_pivots, rows.targets, rows.innovations});
  };
  for (const kernels::Case& own : std::span(arguments.samples.cases, arguments.samples.case_count)) {
    require(own.gps);
    for (const kernels::GpCase& gp : std::span(own.gps, plan.gp_count)) {
      require_rows(gp.controller);
      plan.draws_unknown ? require_rows(gp.plant) : require(gp.truths);
      if (job.method == kernels::Method::kLowRank) require(gp.coverage.boxes);
    }
  }
}

void EmulatedDevice::prepare(const kernels::Launch& launch, const kernels::PrepareArguments& arguments) {
  const Access access(*this);
  check_launch(launch);
  require(arguments.extensions);
  for (const kernels::Extension& work : std::span(arguments.extensions, arguments.count)) {
    for (const void* pointer : std::initializer_list<const void*>{work.kernel.terms, work.data.data, work.design.data,
                                                                  work.data_factor, work.points, work.factor})
      require(pointer);
  }
  run_grid({std::min(launch.blocks, 2), settings.lanes == 0 ? launch.lanes : settings.lanes, launch.shared_bytes},
           {settings.schedule.order}, [&](const EmulatedBlock& block) { kernels::prepare_kernel(block, arguments); });
}

void EmulatedDevice::run_samples(const kernels::Launch& launch, const kernels::SampleArguments& arguments,
                                 Functions::Launcher /*launcher*/) {
  const Access access(*this);
  check_launch(launch);
  check_pointers(arguments);
  kernels::Launch used = launch;
  if (settings.lanes != 0 && arguments.job.method == kernels::Method::kExact) {
    used.lanes = settings.lanes;
    used.shared_bytes =
        static_cast<int>(kernels::SharedLayout(arguments.job.layout, used.lanes, arguments.parts).bytes());
  }
  const SampleKernel kernel = settings.kernel == nullptr ? run_either_sampler<kernels::NoCalls> : settings.kernel;
  shapes.push_back({arguments.job.method, {used.lanes, arguments.parts}});
  barriers = run_grid(used, settings.schedule, [&](const EmulatedBlock& block) { kernel(block, arguments); });
  ++sample_launches;
  clock += settings.seconds_a_sample * launched_samples.emplace_back(arguments.samples.count);
}

void EmulatedDevice::run_worlds(int blocks, const kernels::WorldArguments& arguments) {
  const Access access(*this);
  check_launch({blocks, kernels::kWorldLanes, 0});
  const kernels::WorldJob& job = arguments.job;
  for (const void* pointer : std::initializer_list<const void*>{
           job.reals, job.objects, job.gps, job.normals, job.lessons, job.results, arguments.batches, job.gps[0].draws})
    require(pointer);
  require(arguments.floats, blocks * job.layout.floats * std::int64_t{sizeof(float)});
  require(arguments.reals, blocks * job.layout.reals * kernels::kWorldLanes * std::int64_t{sizeof(double)});
  const int threads = blocks * kernels::kWorldLanes;
  for (int thread = threads - 1; thread >= 0; --thread) kernels::world_kernel(arguments, thread, threads);
}

void EmulatedDevice::sum_tallies(const kernels::SampleRange& samples, const kernels::Count* tallies, int size,
                                 kernels::Count* totals) {
  require(tallies, std::int64_t{samples.count} * size * std::int64_t{sizeof *tallies});
  require(totals, std::int64_t{samples.case_count} * size * std::int64_t{sizeof *totals});
  const Access access(*this);
  for (int sample = 0; sample < samples.count; ++sample) {
    kernels::Count* total = strided(totals, &samples.case_at(samples.first + sample) - samples.cases, size);
    for (int slot = 0; slot < size; ++slot) total[slot] += strided(tallies, sample, size)[slot];
  }
}

void EmulatedDevice::extend_factors(const backend::ExtensionBatch& batch) {
  require(static_cast<const void*>(batch.data_factors));
  require(static_cast<const void*>(batch.crosses));
  require(static_cast<const void*>(batch.corners));
  require(batch.failures);
  const Access access(*this);
  const int known = batch.data_rows;
  for (int index = 0; index < batch.count; ++index) {
    require_matrix(batch.corners[index], batch.width, batch.width);
    if (known > 0) require_matrix(batch.data_factors[index], known, known);
    if (known > 0) require_matrix(batch.crosses[index], known, batch.width);
    // The added rows of the whole factor, by the textbook's recurrence.
    const auto added = [&](int row, int column) -> double& {
      return column < known ? strided(batch.crosses[index], row - known, known)[column]
                            : strided(batch.corners[index], column - known, batch.width)[row - known];
    };
    const auto entry = [&](int row, int column) {
      return row < known ? strided(batch.data_factors[index], column, known)[row] : added(row, column);
    };
    bool is_positive = factorisations++ != settings.failing_factorisation;
    for (int row = known; row < known + batch.width; ++row) {
      for (int column = 0; column <= row; ++column) {
        double value = added(row, column);
        for (int before = 0; before < column; ++before) value -= added(row, before) * entry(column, before);
        added(row, column) =
            row == column ? (1 + settings.solve_error) * std::sqrt(value) : value / entry(column, column);
      }
      is_positive = is_positive && added(row, row) > 0;
    }
    batch.failures[index] = is_positive ? 0 : 1;
  }
}

}  // namespace dsml::test
