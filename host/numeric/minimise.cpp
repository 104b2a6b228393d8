#include "host/numeric/minimise.hpp"

#include <nlopt.h>

#include <algorithm>
#include <cmath>
#include <memory>

#include "dsml/error.hpp"

namespace dsml::numeric {
namespace {

constexpr int kRememberedSteps = 30;

struct Callback {
  static double call(unsigned count, const double* position, double* slopes, void* context) {
    auto& self = *static_cast<Callback*>(context);
    if (self.failure) return HUGE_VAL;
    try {
      const double value = self.objective({position, count}, {slopes, slopes == nullptr ? 0 : count});
      if (value < self.least) {
        self.least = value;
        self.best.assign(position, position + count);
      }
      // NLopt's own count is looked at only between line searches.
      if (--self.evaluations_left == 0) nlopt_force_stop(self.optimiser);
      return value;
    } catch (...) {
      self.failure = std::current_exception();
      nlopt_force_stop(self.optimiser);
      return HUGE_VAL;
    }
  }

  const Objective& objective;
  nlopt_opt optimiser;
  std::vector<double> best;
  int evaluations_left;
  double least = INFINITY;
  std::exception_ptr failure{};
};

}  // namespace

std::vector<double> minimise(const Objective& objective, std::vector<double> start, const Minimising& limits) {
  if (start.empty()) return start;
  const std::unique_ptr<nlopt_opt_s, decltype(&nlopt_destroy)> optimiser(
      nlopt_create(NLOPT_LD_LBFGS, static_cast<unsigned>(start.size())), nlopt_destroy);
  if (!optimiser) throw Error("NLopt has no L-BFGS; install a build of it that includes the Luksan solvers");
  Callback minimiser{objective, optimiser.get(), start, limits.most_evaluations};
  nlopt_set_lower_bounds(optimiser.get(), limits.low.data());
  nlopt_set_upper_bounds(optimiser.get(), limits.high.data());
  nlopt_set_min_objective(optimiser.get(), Callback::call, &minimiser);
  nlopt_set_ftol_abs(optimiser.get(), limits.least_gain);
  nlopt_set_maxeval(optimiser.get(), limits.most_evaluations);
  nlopt_set_vector_storage(optimiser.get(), kRememberedSteps);
  double ignored = 0;
  const nlopt_result status = nlopt_optimize(optimiser.get(), start.data(), &ignored);
  if (minimiser.failure) std::rethrow_exception(minimiser.failure);
  if (status == NLOPT_INVALID_ARGS || status == NLOPT_OUT_OF_MEMORY) throw Error("NLopt could not run L-BFGS");
  return minimiser.best;
}

std::optional<std::vector<double>> Minimiser::ask() {
  struct Unanswered : std::exception {};
  if (answers_.empty()) return asked_ = start_;
  try {
    const auto recall = [&](std::span<const double> position, std::span<double> slopes) {
      asked_.assign(position.begin(), position.end());
      const auto found = std::ranges::find(answers_, asked_, &Answer::position);
      if (found == answers_.end()) throw Unanswered();
      std::copy_n(found->slopes.begin(), slopes.size(), slopes.begin());
      return found->value;
    };
    if (std::ssize(answers_) < limits_.most_evaluations) minimise(recall, start_, limits_);
  } catch (const Unanswered&) {
    if (std::ranges::all_of(asked_, [](double value) { return std::isfinite(value); })) return asked_;
  }
  return std::nullopt;
}

}  // namespace dsml::numeric
