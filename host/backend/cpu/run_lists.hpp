// The runs of a job's cases as its kernels read them, for any back end.
#pragma once

#include <map>

#include "host/backend/cpu/trace.hpp"
#include "host/backend/job_layout.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::backend {

/// Runs draw as tasks of the same numbers would, under this seed.
constexpr std::uint64_t seed_of_runs(std::uint64_t seed) { return seed ^ 0x9E3779B97F4A7C15U; }

/// Each run alone, with g at its mean, no noise and a central start.
std::vector<Rollout> rehearse(const Plan& plan, const Design& design, const numeric::Threads& threads = {});

class RunLists {
 public:
  /// `shape` has its pointers. Both must outlive the lists.
  RunLists(const Plan& plan, const JobLayout& shape) : plan_(plan), shape_(shape) {}

  /// Null if the case has no runs. `place(vector)` gives the address at which the kernels will find its elements.
  template <class Place>
  const kernels::Runs* find(const Case& own, const kernels::GpLayout* gp_layouts, const Place& place) {
    if (own.design.sizes().runs == 0) return nullptr;
    const auto [entry, is_new] = lists_.try_emplace({own.design, own.question});
    List& list = entry->second;
    if (!is_new) return list.placed;
    fill(own, list);
    kernels::Runs& view = list.view[0];
    view.job.layout.gps = gp_layouts;
    view.job.plan.tasks = place(list.runs);
    view.job.plan.initials = place(list.initials);
    if (!list.sensor_variances.empty()) view.sensor_variances = place(list.sensor_variances);
    return list.placed = place(list.view);
  }

 private:
  struct List {
    std::vector<kernels::TaskPlan> runs;
    std::vector<kernels::Initial> initials;
    std::vector<double> sensor_variances;
    std::vector<kernels::Runs> view;
    const kernels::Runs* placed;
  };

  void fill(const Case& own, List& list) const;

  const Plan& plan_;
  const JobLayout& shape_;
  std::map<std::pair<Design, Question>, List> lists_;
};

}  // namespace dsml::backend
