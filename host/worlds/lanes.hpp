// Rolls one task out in several worlds at once, each in a lane of the vectors, in single precision.
#pragma once

#include "host/worlds/design_tables.hpp"

namespace dsml::engine {

inline constexpr int kWorldLanes = 16;

struct alignas(64) LaneValues : std::array<float, kWorldLanes> {};

class LaneRollouts {
 public:
  /// Both must outlive it. `records` keeps every step, which the last two functions need.
  LaneRollouts(const WorldPool& pool, const std::vector<DesignTables>& design, bool records);

  /// At most kWorldLanes of them.
  void run(int task, std::span<const int> worlds);

  [[nodiscard]] bool has_diverged(int lane) const { return has_diverged_[lane] != 0; }
  [[nodiscard]] bool holds(int lane, int constraint) const {
    return !has_diverged(lane) && worst_[constraint][lane] <= 0;
  }
  /// It rises smoothly with the largest h, in typical margins.
  [[nodiscard]] double loss(int lane) const;

  /// Adds `weight` times the slopes of a lane's loss along the design's coordinates.
  void add_gradient(int lane, double weight, std::span<double> gradient);
  /// Design points at a few steps before a lane first broke a constraint, or came nearest to that.
  [[nodiscard]] std::vector<Item> trouble(int lane) const;

 private:
  struct Peak {
    int step;
    int constraint;
  };

  void start();
  void load_step(int step);
  void run_code(int begin, int end);
  void run_layer(kernels::DenseLayer layer, const int* sources, LaneValues* results);
  void place(int gp, const int* sources);
  void judge(int step);
  void move();

  [[nodiscard]] float* weights(int gp, int lane) {
    return kernels::strided(weights_[gp].data(), lane, design_[gp].pitch());
  }
  [[nodiscard]] float recorded(int step, int slot, int lane) const {
    return kernels::strided(tape_.data(), step, task_->registers)[slot][lane];
  }
  [[nodiscard]] float largest_excess(int lane) const;
  /// The first place at which a lane's h reaches `level` typical margins.
  [[nodiscard]] Peak find_peak(int lane, float level) const;
  /// Takes `adjoints_` back through one step.
  void pull_step(int lane, std::span<double> gradient);
  void pull_table(int gp, const int* sources, double adjoint, const std::function<float(const Stencil&)>& read);

  const WorldPool& pool_;
  const std::vector<DesignTables>& design_;
  kernels::PlanView plan_;
  bool records_;

  int task_index_ = 0;
  const kernels::TaskPlan* task_ = nullptr;
  std::array<int, kWorldLanes> worlds_{};

  std::vector<LaneValues> registers_;
  std::vector<LaneValues> next_;
  std::vector<LaneValues> tape_;
  std::vector<LaneValues> worst_;  ///< of each constraint, in typical margins
  LaneValues has_diverged_{};
  std::vector<std::array<const float*, kWorldLanes>> normals_;  ///< of each noise, then of each GP
  std::vector<std::vector<float>> weights_;
  std::vector<std::array<Stencil, kWorldLanes>> stencils_;
  std::vector<const int*> placed_;  ///< the registers that each GP's stencils are of

  // Of one lane, on the way back.
  std::vector<double> values_;
  std::vector<double> adjoints_;
  std::vector<std::vector<double>> pulls_;
};

}  // namespace dsml::engine
