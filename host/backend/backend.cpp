#include "host/backend/backend.hpp"

#include <algorithm>
#include <functional>

namespace dsml::backend {

std::int64_t Request::samples() const {
  std::int64_t sum = 0;
  for (const Case& own : cases) sum += own.count;
  return sum;
}

Tally::Tally(const Plan& plan, const Locations& design, bool has_gradient)
    : slots_{plan.sizes.task_count, plan.sizes.constraint_count} {
  const engine::Schedule schedule = plan.schedule(design);
  run_slots_ = {static_cast<int>(schedule.runs.size()), schedule.constraint_count};
  counts_.resize(schedule.runs.empty() ? slots_.gradient(has_gradient ? static_cast<int>(design.size()) : 0)
                                       : slots_.runs() + run_slots_.gradient(0));
}

Tally Tally::of_runs() const {
  std::vector<kernels::Count> counts(run_slots_.gradient(0));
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
  std::vector<double> values;
  for (int index = 0; run_slots_.task_count == 0 && slots_.gradient(index) < std::ssize(counts_); ++index) {
    values.push_back(real(slots_.gradient(index)));
  }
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
