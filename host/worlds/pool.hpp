// Frozen worlds. A world is a sample with all its randomness fixed: kernel, g, noises and starts. It does not depend on
// the design, so it serves thousands of them. Only the search uses worlds.
#pragma once

#include "host/sampling/sampling.hpp"
#include "host/worlds/grid.hpp"

namespace dsml::engine {

/// One GP, in every world.
struct GpTables {
  Grid grid;
  // The controller's, given the logs: its mean at each node, and the covariance of each pair of nodes.
  std::vector<float> mean{};
  std::vector<float> covariance{};

  std::vector<float> draws{};        ///< of g, world after world
  std::vector<float> step_noises{};  ///< the std of w in each world, with what its table leaves out of g

  [[nodiscard]] const float* draw(int world) const { return kernels::strided(draws.data(), world, grid.size()); }
};

struct PoolOrder {
  double delta;
  std::vector<Bounds> reach;  ///< of a design's points, along each coordinate
  int number = 0;             ///< pools that differ in it share no world
};

class WorldPool {
 public:
  /// Null where tables do not serve: for runs, a filter, an MPC, std_, functions in C++, or more than three features,
  /// and where their error or their memory would be too large.
  static std::unique_ptr<WorldPool> make(const Sampling& sampling, const PoolOrder& order);

  [[nodiscard]] const Plan& plan() const { return pilot_.plan(); }
  [[nodiscard]] const numeric::Threads& threads() const { return pilot_.threads(); }
  [[nodiscard]] const GpTables& gp(int index) const { return gps_[index]; }

  /// The search descends on the first so many worlds. The others are for screening, since it overfits to those.
  [[nodiscard]] int trained() const { return trained_; }
  [[nodiscard]] int size() const { return size_; }
  /// As in numeric::Share, for so many consecutive worlds.
  [[nodiscard]] double dependence(int worlds) const;

  /// Standard normals of one world and use, for as many steps as a task has or as a design has points.
  [[nodiscard]] const float* normals(int world, int task, int series) const;

 private:
  explicit WorldPool(Simulator& pilot) : pilot_(pilot) {}

  void draw(const Sampling& sampling, const std::vector<Matrix>& probes, const PoolOrder& order);

  Simulator& pilot_;
  std::vector<GpTables> gps_;
  int trained_ = 0;
  int size_ = 0;
  int kernels_ = 0;  ///< that the worlds go round; 0 if all have the same
  std::vector<float> normals_;
};

}  // namespace dsml::engine
