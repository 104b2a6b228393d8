#include "host/backend/backend.hpp"

#include <algorithm>
#include <functional>

namespace dsml::backend {

Tally::Tally(const Plan& plan, const Request& request)
    : slots_{plan.sizes.task_count, plan.sizes.constraint_count},
      counts_(slots_.gradient(request.gradient ? static_cast<int>(request.design.size()) : 0)) {}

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

}  // namespace dsml::backend
