#include "host/backend/cuda/backend.hpp"

namespace dsml::backend {
namespace {

constexpr int kMaxFactorAttempts = 8;
/// The shared rows of one job, and what stays on the device, each take this part of its memory at most,
constexpr std::int64_t kRowsShare = 16;
/// and no more than this, since a larger job would keep the device no busier.
constexpr std::int64_t kMostRowsBytes = 512 << 20;
/// An arena grows to this many times what it needs, so that the next, slightly larger job fits too.
constexpr std::int64_t kArenaGrowth = 4;

std::int64_t rows_budget(std::int64_t available_bytes) {
  return std::min(available_bytes / kRowsShare, kMostRowsBytes);
}

}  // namespace

DeviceBackend::DeviceBackend(const Plan& plan, std::uint64_t seed, std::shared_ptr<Device> device,
                             std::function<bool()> cancelled)
    : plan_(plan),
      seed_(seed),
      device_(std::move(device)),
      cancelled_(std::move(cancelled)),
      properties_(device_->properties()),
      store_(*device_),
      inputs_(*device_),
      work_(*device_) {
  device_->start();
  const auto upload = [&](const auto& values) { return plan_buffers_.emplace_back(*device_).assign(values); };
  plan_view_ = plan.view(upload);
  coordinate_scales_ = upload(plan.coordinate_scales);
  free_bytes_ = device_->free_bytes();
}

LaunchPlan DeviceBackend::plan_job(const Request& job, const JobLayout& shape) const {
  std::int64_t rows_bytes = 0;
  for (const Case& own : job.cases) rows_bytes += shared_bytes(plan_, own);
  std::optional<BlockShape> block;
  if (rehearsed_ != nullptr) block = choose_block_shape(lay_out_job(*rehearsed_, job, seed_), properties_);
  return plan_launch(shape, job.samples(), properties_, {available_bytes(), rows_bytes}, block);
}

std::int64_t DeviceBackend::bytes_needed(const Request& request) {
  return plan_job(request, lay_out_job(plan_, request, seed_)).bytes;
}

DeviceJob DeviceBackend::place(const Request& job, const JobLayout& shape, const LaunchPlan& planned,
                               const Jitters& jitters, kernels::SampleArguments& samples) {
  const kernels::Layout& layout = shape.job.layout;
  const std::int64_t blocks = planned.launch.blocks;
  store_.admit(plan_, job, rows_budget(available_bytes()));
  std::optional<DeviceJob> made;
  fill_arenas([&] {
    const DeviceJob& placed = made.emplace(plan_, job, shape, store_, jitters, inputs_, work_);
    samples.job.layout.gps = placed.gp_layouts();
    samples.samples = {placed.cases(), static_cast<int>(job.cases.size()), 0, 0};
    samples.tallies = work_.take<kernels::Count>(std::int64_t{layout.tally_size} * planned.pace.most);
    samples.marks = work_.take<int>(layout.mark_count * blocks);
    samples.columns = work_.take<double>(planned.parts.columns ? 0 : layout.columns_size * blocks);
    samples.memory = work_.take<double>(layout.size * blocks);
  });
  return std::move(made).value();  // NOLINT(bugprone-unchecked-optional-access): fill_arenas always calls that
}

void DeviceBackend::fill_arenas(const std::function<void()>& fill) {
  const std::int64_t budget = rows_budget(available_bytes());
  while (true) {
    inputs_.restart();
    work_.restart();
    fill();
    if (!inputs_.has_overflowed() && !work_.has_overflowed()) return;
    for (DeviceArena* arena : {&inputs_, &work_}) {
      if (arena->has_overflowed()) arena->reserve(std::min(kArenaGrowth * arena->used(), arena->used() + (budget / 2)));
    }
  }
}

std::vector<Tally> DeviceBackend::run_job(const Request& job) {
  JobLayout shape = lay_out_job(plan_, job, seed_);
  shape.job.plan = plan_view_;
  shape.job.coordinate_scales = coordinate_scales_;
  const LaunchPlan planned = plan_job(job, shape);
  kernels::SampleArguments call{};
  call.job = shape.job;
  call.parts = planned.parts;
  const std::int64_t samples = job.samples();
  Jitters jitters;
  LaunchTimer& timer = timers_.at((shape.is_low_rank() ? 2 : 0) + (shape.job.wants_gradient ? 1 : 0));
  for (int attempt = 0; attempt < kMaxFactorAttempts; ++attempt) {
    const DeviceJob placed = place(job, shape, planned, jitters, call);
    inputs_.send();
    placed.prepare(*device_, properties_.multiprocessors);
    for (kernels::SampleRange& range = call.samples; range.first < samples; range.first += range.count) {
      if (range.first > 0) device_->finish();
      if (range.first > 0) timer.stop(device_->seconds());
      if (cancelled_ && cancelled_()) throw Cancelled();
      range.count = timer.start(planned.pace, samples - range.first, device_->seconds());
      device_->fill_zero(call.tallies,
                         std::int64_t{sizeof(kernels::Count)} * shape.job.layout.tally_size * range.count);
      device_->run_samples(planned.launch, call, plan_.functions.launch);
      device_->sum_tallies(range, call.tallies, shape.job.layout.tally_size, placed.totals());
    }
    std::optional<std::vector<Tally>> tallies = placed.collect(*device_, jitters);
    timer.stop(device_->seconds());
    if (tallies) return std::move(*tallies);
  }
  throw Error("cuSOLVER found the shared rows not positive definite; give a larger noise_std, or use --backend cpu");
}

std::vector<Tally> DeviceBackend::run(const Request& request) {
  return run_as_jobs(plan_, request, rows_budget(available_bytes()),
                     [this](const Request& job, std::span<const int> /*places*/) { return run_job(job); });
}

}  // namespace dsml::backend
