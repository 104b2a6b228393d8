// Rollouts in frozen worlds on a device: the pool stays there, and a thread takes each rollout.
#include "host/backend/cuda/backend.hpp"

namespace dsml::backend {

void DeviceBackend::admit_worlds(const std::shared_ptr<const WorldTables>& tables) {
  if (worlds_.lock() == tables) return;
  worlds_.reset();
  world_buffers_.clear();
  world_job_ = tables->view(plan_view_,
                            [&](const auto& values) { return world_buffers_.emplace_back(*device_).assign(values); });
  worlds_ = tables;
  // What the samples may take has shrunk by as much.
  world_bytes_ = 0;
  for (const DeviceBuffer& buffer : world_buffers_) world_bytes_ += buffer.capacity();
}

void DeviceBackend::run_worlds(const WorldRequest& request, BatchRange range, std::span<double> results) {
  if (range.count == 0) return;
  admit_worlds(request.tables);
  const kernels::WorldLayout layout = request.layout(plan_);
  const WorldLaunchPlan planned = plan_world_launch(plan_, layout, range.count, properties_, available_bytes());
  kernels::WorldArguments call{world_job_, nullptr, 0, nullptr, nullptr};
  fill_arenas([&] {
    request.complete(plan_, [&](const auto& values) { return inputs_.put(values); }, call.job);
    call.batches = inputs_.put(&request.batches[range.first], range.count);
    call.job.results = work_.take<double>(std::ssize(results));
    call.floats = work_.take<float>(planned.blocks * layout.floats);
    call.reals = work_.take<double>(planned.blocks * layout.reals * kernels::kWorldLanes);
  });
  inputs_.send();
  for (int done = 0; done < range.count; done += call.count, call.batches += call.count) {
    if (done > 0) device_->finish();
    if (done > 0) world_timer_.stop(device_->seconds());
    if (cancelled_ && cancelled_()) throw Cancelled();
    call.count = world_timer_.start(planned.pace, range.count - done, device_->seconds());
    device_->run_worlds(std::min(planned.blocks, call.count), call);
  }
  const kernels::WorldBatch& last = request.batches[range.first + range.count - 1];
  const std::int64_t begin = std::int64_t{request.batches[range.first].first_result} * layout.result_size;
  const std::int64_t end = std::int64_t{last.first_result + last.count} * layout.result_size;
  device_->download(call.job.results + begin, (end - begin) * std::int64_t{sizeof(double)}, &results[begin]);
  world_timer_.stop(device_->seconds());
}

}  // namespace dsml::backend
