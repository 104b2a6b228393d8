// The plant as its controllers model it, compiled for the filter.
#pragma once

#include "host/gp/process.hpp"
#include "host/plant/plant.hpp"
#include "kernels/program/filter_plan.hpp"

namespace dsml::engine {

struct Plan;

/// What the filter takes as known of the noises, and of states that nothing else places.
struct FilterSettings {
  std::vector<double> noise_stds{};   ///< of each part
  std::vector<double> sensor_stds{};  ///< none of them 0
  std::vector<double> guesses{};      ///< of each state
  std::vector<double> spreads{};
};

/// What a filter needs room for.
enum class Reader : std::uint8_t { kOfLogs, kOfRuns, kObserver };

/// What a filter starts from. Its matrices are over the coordinates of kernels::FilterPlan.
struct FilterSetup {
  FilterSettings settings;
  std::shared_ptr<const JointBelief> joint;  ///< it needs only the sites, if it is to read logs
  Matrix precision{};
  Matrix covariance{};
  Reader reader = Reader::kOfLogs;
};

int count_shared_parameters(const Plant& plant);

/// Throws InputError if data.initial has a wrong expression.
void add_filter(const Plant& plant, const FilterSetup& setup, Plan& plan);

/// The lower triangle, row after row; for a Cholesky factor, as a kernels::Triangle.
std::vector<double> pack_rows(const Matrix& lower, bool is_factor);

}  // namespace dsml::engine
