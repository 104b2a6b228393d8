#include "host/backend/backend.hpp"

#include <algorithm>
#include <functional>

namespace dsml::backend {

std::int64_t Request::samples() const {
  std::int64_t sum = 0;
  for (const Case& own : cases) sum += own.count;
  return sum;
}

Tally::Tally(const Plan& plan, std::size_t gradient_size)
    : slots_{plan.sizes.task_count, plan.sizes.constraint_count},
      counts_(slots_.gradient(static_cast<int>(gradient_size))) {}

void Tally::add(const Tally& other) { std::ranges::transform(counts_, other.counts_, counts_.begin(), std::plus{}); }

double Tally::share(int slot) const {
  return static_cast<double>(counts_[slot]) / static_cast<double>(std::max<std::int64_t>(1, samples()));
}

double Tally::real(int slot) const {
  return kernels::read_real(&counts_[slot]) / static_cast<double>(std::max<std::int64_t>(1, samples()));
}

std::vector<double> Tally::gradient() const {
  std::vector<double> values;
  for (int index = 0; slots_.gradient(index) < std::ssize(counts_); ++index) {
    values.push_back(real(slots_.gradient(index)));
  }
  return values;
}

std::vector<Tally> empty_tallies(const Plan& plan, const Request& request) {
  std::vector<Tally> tallies;
  tallies.reserve(request.cases.size());
  for (const Case& own : request.cases) tallies.emplace_back(plan, request.gradient ? own.design.size() : 0);
  return tallies;
}

Tally total(std::span<const Tally> tallies) {
  Tally sum = tallies.front();
  for (const Tally& tally : tallies.subspan(1)) sum.add(tally);
  return sum;
}

}  // namespace dsml::backend
