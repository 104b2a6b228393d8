#include "host/backend/backend.hpp"

#include <algorithm>
#include <functional>

namespace dsml::backend {

std::int64_t Request::samples() const {
  std::int64_t sum = 0;
  for (const Case& own : cases) sum += own.count;
  return sum;
}

Tally::Tally(const Plan& plan, const Design& design, bool has_gradient)
    : slots_{plan.sizes.task_count, plan.sizes.constraint_count,
             has_gradient && !plan.joint ? design.sizes().points * plan.sizes.coordinate_count : 0} {
  const engine::Schedule schedule = plan.schedule(plan.as_sampled(design));
  run_slots_ = {static_cast<int>(schedule.runs.size()), schedule.constraint_count};
  counts_.resize(slots_.runs() + (schedule.runs.empty() ? 0 : run_slots_.runs()));
}

Tally Tally::about(Question question) const {
  if (question == Question::kSuccess) return *this;
  std::vector<kernels::Count> counts(run_slots_.runs());
  if (run_slots_.task_count == 0) {
    counts[kernels::TallySlots::kSamples] = counts[kernels::TallySlots::kSuccesses] = samples();
  } else {
    std::copy(counts_.begin() + slots_.runs(), counts_.end(), counts.begin());
  }
  // That count is of the whole sample.
  counts[kernels::TallySlots::kExactSteps] = 0;
  return {run_slots_, counts};
}

void Tally::add(const Tally& other) { std::ranges::transform(counts_, other.counts_, counts_.begin(), std::plus{}); }

double Tally::share(int slot) const {
  return static_cast<double>(counts_[slot]) / static_cast<double>(std::max<std::int64_t>(1, samples()));
}

double Tally::real(int slot) const {
  return kernels::read_real(&counts_[slot]) / static_cast<double>(std::max<std::int64_t>(1, samples()));
}

std::vector<double> Tally::gradient() const {
  std::vector<double> values(slots_.gradient_size);
  for (int index = 0; index < slots_.gradient_size; ++index) values[index] = real(slots_.gradient(index));
  return values;
}

std::vector<Tally> empty_tallies(const Plan& plan, const Request& request) {
  std::vector<Tally> tallies;
  tallies.reserve(request.cases.size());
  for (const Case& own : request.cases) tallies.emplace_back(plan, own.design, request.gradient);
  return tallies;
}

Tally total(std::span<const Tally> tallies) {
  Tally sum = tallies.front();
  for (const Tally& tally : tallies.subspan(1)) sum.add(tally);
  return sum;
}

}  // namespace dsml::backend
