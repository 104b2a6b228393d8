// Frozen worlds. A world is a sample with all its randomness fixed: kernel, g, noises and starts. It does not depend on
// the design, so it serves thousands of them. Only the search uses worlds.
#pragma once

#include "host/sampling/sampling.hpp"

namespace dsml::engine {

struct PoolOrder {
  double delta;
  std::vector<Bounds> reach;  ///< of a design's points, along each coordinate
  int number = 0;             ///< pools that differ in it share no world
};

class WorldPool {
 public:
  /// Null where tables do not serve: for runs, a filter, functions in C++, or more than three features,
  /// and where their error or their memory would be too large.
  static std::unique_ptr<WorldPool> make(const Sampling& sampling, const PoolOrder& order);

  [[nodiscard]] const Plan& plan() const { return pilot_.plan(); }
  [[nodiscard]] const numeric::Threads& threads() const { return pilot_.threads(); }
  [[nodiscard]] backend::Backend& backend() const { return backend_; }
  [[nodiscard]] std::shared_ptr<const backend::WorldTables> tables() const { return tables_; }
  /// The controller's, given the logs, of each pair of a GP's nodes.
  [[nodiscard]] const std::vector<float>& covariance(int gp) const { return covariances_[gp]; }

  /// The search descends on the first so many worlds. The others are for screening, since it overfits to those.
  [[nodiscard]] int trained() const { return trained_; }
  [[nodiscard]] int size() const { return size_; }
  /// As in numeric::Share, for so many consecutive worlds.
  [[nodiscard]] double dependence(int worlds) const;

 private:
  explicit WorldPool(const Sampling& sampling) : pilot_(sampling.pilot), backend_(sampling.backend) {}

  void draw(const Sampling& sampling, const std::vector<Matrix>& probes, const PoolOrder& order);

  Simulator& pilot_;
  backend::Backend& backend_;
  std::shared_ptr<backend::WorldTables> tables_ = std::make_shared<backend::WorldTables>();
  std::vector<std::vector<float>> covariances_;
  int trained_ = 0;
  int size_ = 0;
  int kernels_ = 0;  ///< that the worlds go round; 0 if all have the same
};

}  // namespace dsml::engine
