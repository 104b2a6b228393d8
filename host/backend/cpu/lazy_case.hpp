// A case's shared rows on the CPU. The first thread to need them builds them, and the last lets them go,
// so a request may hold any number of kernels.
#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "host/backend/shared_rows.hpp"

namespace dsml::backend {

class LazyRows {
 public:
  explicit LazyRows(RowsRecipe recipe) : recipe_(std::move(recipe)) {}

  const kernels::SharedRows& get(const Plan& plan);

 private:
  void build(const Plan& plan);

  RowsRecipe recipe_;
  std::mutex building_;
  bool is_built_ = false;
  numeric::Buffer points_;
  numeric::Buffer factor_;
  numeric::Buffer inverse_pivots_;
  kernels::SharedRows view_{};
};

using RowsCache = std::map<RowsRecipe, std::shared_ptr<LazyRows>>;

class LazyCase {
 public:
  /// It takes its rows from `cache`, or adds them to it. It will be finished `uses` times.
  LazyCase(const Plan& plan, const Case& own, const kernels::Runs* runs, bool wants_gradient, RowsCache& cache,
           std::int64_t uses);

  /// Threads that come at once start with different GPs, by their `worker` number.
  const kernels::Case& get(int worker);
  void finish();

 private:
  struct Gp {
    std::shared_ptr<LazyRows> plant;
    std::shared_ptr<LazyRows> controller;
    DesignFacts facts;
  };

  const Plan& plan_;
  const Case& own_;
  const kernels::Runs* runs_;
  std::vector<Gp> gps_;
  std::atomic<std::int64_t> uses_left_;
  std::mutex joining_;
  std::atomic<bool> is_ready_ = false;
  std::vector<kernels::GpCase> joined_;
  kernels::Case view_{};
};

}  // namespace dsml::backend
