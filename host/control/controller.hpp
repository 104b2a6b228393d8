// One task's controller outside any sample: its law, memory, networks, observer or MPC, and what it has learnt from the
// logs.
#pragma once

#include "host/backend/cpu/lazy_case.hpp"
#include "host/backend/cpu/worker.hpp"
#include "host/inference/posterior.hpp"

namespace dsml::engine {

/// It runs the program that samples run, without the plant. So it gives the inputs that a sample with the same
/// readings gives. A memory with a random start begins at its centre.
class Controller {
 public:
  /// The plant must outlive it.
  Controller(const Plant& plant, const Posterior& posterior, int task);
  Controller(const Controller&) = delete;
  Controller& operator=(const Controller&) = delete;

  /// Goes back to step 0, and forgets all readings.
  void reset();
  /// Takes a reading of each state that is not hidden and of each output, and gives each input. Throws InputError past
  /// the horizon, or for a value that is not finite; after bad readings it is as it was.
  std::vector<double> step(std::span<const double> readings);

 private:
  [[noreturn]] void refuse(const std::string& why, const std::string& remedy) const;

  const Problem& problem_;
  int task_;
  Plan plan_;
  backend::Request request_;
  backend::JobLayout shape_;
  backend::CpuJob job_;
  backend::RowsCache rows_;
  backend::LazyCase knowledge_;
  backend::CpuWorker worker_;
  std::unique_ptr<kernels::Sample> memory_;
  std::vector<int> registers_;  ///< of the readings
  int step_ = 0;
};

}  // namespace dsml::engine
