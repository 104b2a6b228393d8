#include "host/backend/cuda/backend.hpp"

#include "host/numeric/dense.hpp"

namespace dsml::backend {
namespace {

using kernels::Count;
using kernels::Offset;
using kernels::SharedBlock;
using kernels::Stage;
using kernels::StartVector;

constexpr int kPrepareLanes = 128;
constexpr int kMaxFactorAttempts = 8;

}  // namespace

DeviceBackend::DeviceBackend(const Plan& plan, std::uint64_t seed, std::shared_ptr<Device> device,
                             std::function<bool()> cancelled)
    : plan_(plan),
      seed_(seed),
      device_(std::move(device)),
      cancelled_(std::move(cancelled)),
      properties_(device_->properties()),
      blocks_(*device_),
      design_(*device_),
      totals_(*device_),
      starts_(*device_),
      memory_(*device_),
      hot_(*device_),
      marks_(*device_),
      tallies_(*device_) {
  const auto place = [&](const auto& values) { return plan_buffers_.emplace_back(*device_).assign(values); };
  plan_view_ = plan.view(place);
  coordinate_scales_ = place(plan.coordinate_scales);
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    // From the factor and not the kernel, because inducing points have correlated noise.
    const numeric::Matrix& factor = plan.process(gp).factor;
    numeric::Matrix covariance(factor.rows(), factor.rows());
    numeric::add_row_gram(1, factor, covariance);
    gps_.emplace_back(*device_).data_covariance.assign(covariance.data(), Offset{factor.rows()} * factor.rows());
  }
  available_bytes_ = device_->free_bytes();
}

std::int64_t DeviceBackend::bytes_needed(const Request& request) {
  return plan_launch(lay_out_job(plan_, request, seed_), request.count, properties_, available_bytes_).bytes;
}

void DeviceBackend::reshape(const Request& request, JobLayout& shape) {
  // Buffers only grow, so those of another shape would take room that the new plan counts on.
  for (DeviceBuffer* buffer : {&starts_, &memory_, &hot_, &marks_, &tallies_}) buffer->clear();
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    SharedBlock& block = shape.blocks[gp];
    GpBuffers& buffers = gps_[gp];
    const numeric::Matrix points = plan_.process(gp).data.points.stacked_on(added_points(plan_, request, gp));
    const numeric::Matrix padded = points.stacked_on(numeric::Matrix(block.stride - block.rows, points.columns()));
    block.points = buffers.points.assign(padded.data(), Offset{padded.rows()} * padded.columns());
    block.targets = buffers.targets.assign(given_values(plan_, request, gp));
    if (shape.is_low_rank) block.boxes = buffers.boxes.assign(request.basis->gps[gp].boxes);
    block.factor = buffers.factor.reserve<double>(kernels::factor_size(block.rows));
    block.inverse_pivots = buffers.inverse_pivots.reserve<double>(block.stride);
    buffers.matrix.reserve<double>(Offset{block.stride} * block.rows);
  }
  blocks_.assign(shape.blocks);
}

kernels::Launch DeviceBackend::prepare_launch(int items) const {
  return {std::clamp(items, 1, 8 * properties_.multiprocessors), kPrepareLanes, kernels::kPrepareSharedBytes};
}

void DeviceBackend::factor(kernels::PrepareArguments call, const SharedBlock& block) {
  call.stage = Stage::kPlaceDesign;
  device_->prepare(prepare_launch(plan_.gps[call.gp].features), call);
  call.stage = Stage::kAssemble;
  for (int attempt = 1;; ++attempt) {
    device_->prepare(prepare_launch(block.rows), call);
    if (device_->cholesky({call.matrix, block.rows, block.rows, block.stride})) break;
    if (attempt == kMaxFactorAttempts) {
      throw Error(
          "cuSOLVER found the shared block not positive definite; give a larger noise_std, or use --backend cpu");
    }
    call.jitter = (10 * call.jitter) + plan_.process(call.gp).least_variance;
  }
  call.stage = Stage::kPack;
  device_->prepare(prepare_launch(block.rows), call);
}

void DeviceBackend::solve_starts(kernels::PrepareArguments call, const SharedBlock& block, bool needs_path) {
  call.stage = Stage::kFillStarts;
  device_->prepare(prepare_launch(call.starts.samples), call);
  const auto solve = [&](bool transposed, StartVector first, int vectors, int rows) {
    if (rows == 0) return;
    device_->solve({call.matrix, block.rows, block.rows, block.stride}, transposed,
                   {call.starts.at(block, first, 0), rows, vectors * call.starts.samples, block.stride});
  };
  solve(false, StartVector::kInnovations, needs_path ? 3 : 2, block.given_rows);
  solve(true, StartVector::kControllerWeights, 1, block.controller_rows);
  if (needs_path) solve(true, StartVector::kPathWeights, 1, block.rows);
}

Tally DeviceBackend::run(const Request& request) {
  JobLayout shape = lay_out_job(plan_, request, seed_);
  const LaunchPlan planned = plan_launch(shape, request.count, properties_, available_bytes_);
  // On a known plant the measured values depend on the design, so they go up with it.
  if (const std::tuple key{request.design.size(), request.basis, shape.job.wants_gradient};
      shaped_for_ != key || !plan_.sizes.draws_unknown) {
    shaped_for_.reset();
    reshape(request, shape);
    shaped_for_ = key;
  }
  kernels::Job& job = shape.job;
  job.plan = plan_view_;
  job.blocks = blocks_.data<SharedBlock>();
  job.coordinate_scales = coordinate_scales_;
  const kernels::Layout& layout = job.layout;
  const int blocks = planned.launch.blocks;
  const double* design = design_.assign(request.design);
  kernels::SampleArguments samples{job,
                                   {starts_.reserve<double>(layout.start_size * planned.batch), 0},
                                   0,
                                   memory_.reserve<double>(layout.size * blocks),
                                   planned.hot_is_shared ? nullptr : hot_.reserve<double>(layout.hot_size * blocks),
                                   marks_.reserve<int>(Offset{layout.mark_count} * blocks),
                                   tallies_.reserve<Count>(Offset{layout.tally_size} * blocks)};
  device_->fill_zero(samples.tallies, Offset{layout.tally_size} * blocks * Offset{sizeof(Count)});

  const auto preparation = [&](int gp) {
    return kernels::PrepareArguments{Stage::kPlaceDesign,
                                     job,
                                     gp,
                                     design,
                                     gps_[gp].data_covariance.data<double>(),
                                     gps_[gp].matrix.data<double>(),
                                     0,
                                     samples.starts,
                                     samples.first};
  };
  for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
    if (shape.blocks[gp].rows > 0) factor(preparation(gp), shape.blocks[gp]);
  }
  for (std::int64_t done = 0; done < request.count; done += planned.batch) {
    if (done > 0) device_->finish();
    if (cancelled_ && cancelled_()) throw Cancelled();
    samples.first = request.first + done;
    samples.starts.samples = static_cast<int>(std::min<std::int64_t>(planned.batch, request.count - done));
    for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
      solve_starts(preparation(gp), shape.blocks[gp], shape.is_low_rank);
    }
    device_->run_samples(planned.launch, samples, plan_.functions.launch);
  }

  Tally tally(plan_, request);
  device_->sum_tallies(samples.tallies, blocks, layout.tally_size, totals_.reserve<Count>(layout.tally_size));
  device_->download(totals_.data<Count>(), layout.tally_size * Offset{sizeof(Count)}, tally.counts().data());
  if (tally.samples() != request.count) {
    throw Error(fmt::format("the GPU reported {} samples of {}", tally.samples(), request.count));
  }
  return tally;
}

}  // namespace dsml::backend
