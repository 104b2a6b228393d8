// What the search sees of the CPU, a GPU or a set of MPI ranks.
#pragma once

#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <vector>

#include "host/backend/world_request.hpp"
#include "kernels/rollout/tally.hpp"

namespace dsml::backend {

using engine::Design;
using engine::Locations;
using engine::Plan;
using kernels::Question;

/// Extra shared rows of one GP that pin a draw of g down where the rollouts go.
struct GpBasis {
  numeric::Matrix points{};
  // As in kernels::Coverage.
  std::vector<double> boxes{};
  double noise_variance = 0;
  double tolerance = 0;
  double added_noise = 0;  ///< the part of Coverage::step_noise that is not the plant's

  /// The same along each of `width` features. Reversed bounds make it empty.
  void set_box(int step, int width, Bounds bounds) {
    boxes.resize(std::max(boxes.size(), std::size_t{2} * (step + 1) * width));
    double* box = kernels::strided(boxes.data(), step, kernels::Offset{2} * width);
    std::fill_n(std::fill_n(box, width, bounds.low), width, bounds.high);
  }
};

struct Basis {
  std::vector<GpBasis> gps{};
  /// The controller then has the plant's kernel, and knows the basis rows too.
  bool known_to_controller = false;
};

/// Some samples of one design under one kernel for each GP.
struct Case {
  Design design{};
  std::uint64_t first = 0;  ///< a kernels::sample_number
  std::int64_t count = 0;
  std::shared_ptr<const Basis> basis{};    ///< null for the exact sampler
  engine::Processes plant{};               ///< what g is drawn from; if empty, Plan::processes
  Question question = Question::kSuccess;  ///< kSafety leaves out the tasks, and their part of the tally
  int only_task = kernels::kEveryTask;     ///< for a design without runs
};

inline constexpr double kDefaultSharpness = WorldRequest::kSharpness;

struct Request {
  std::vector<Case> cases{};
  bool gradient = false;
  double sharpness = kDefaultSharpness;
  double gradient_limit = std::numeric_limits<double>::max();
  bool is_rough = false;  ///< as in kernels::Job

  [[nodiscard]] std::int64_t samples() const;
  /// The same request for other cases.
  [[nodiscard]] Request with(std::vector<Case> others) const {
    return {std::move(others), gradient, sharpness, gradient_limit, is_rough};
  }
};

/// Counts of the tasks' outcomes, the gradient of their loss, and counts of the runs' outcomes.
class Tally {
 public:
  explicit Tally(const Plan& plan, const Design& design = {}, bool has_gradient = false);

  /// For Question::kSafety, the same samples with the design's runs as the tasks.
  [[nodiscard]] Tally about(Question question) const;

  [[nodiscard]] std::vector<kernels::Count>& counts() { return counts_; }
  [[nodiscard]] const std::vector<kernels::Count>& counts() const { return counts_; }
  void add(const Tally& other);

  [[nodiscard]] std::int64_t samples() const { return counts_[kernels::TallySlots::kSamples]; }
  [[nodiscard]] std::int64_t successes() const { return counts_[kernels::TallySlots::kSuccesses]; }
  [[nodiscard]] std::int64_t diverged() const { return counts_[kernels::TallySlots::kDiverged]; }
  [[nodiscard]] std::int64_t abandoned() const { return counts_[kernels::TallySlots::kAbandoned]; }

  // Means over the samples.
  [[nodiscard]] double probability() const { return share(kernels::TallySlots::kSuccesses); }
  [[nodiscard]] double task_probability(int task) const { return share(kernels::TallySlots::kTasks + task); }
  [[nodiscard]] double constraint_probability(int constraint) const { return share(slots_.constraint(constraint)); }
  [[nodiscard]] double exact_steps() const { return share(kernels::TallySlots::kExactSteps); }
  [[nodiscard]] double loss() const { return real(kernels::TallySlots::kLoss); }
  /// Of the loss, per Plan::coordinate_scales of movement of the design's points.
  [[nodiscard]] std::vector<double> gradient() const;

 private:
  Tally(kernels::TallySlots slots, std::vector<kernels::Count> counts) : slots_(slots), counts_(std::move(counts)) {}

  [[nodiscard]] double share(int slot) const;
  [[nodiscard]] double real(int slot) const;

  kernels::TallySlots slots_{};
  kernels::TallySlots run_slots_{};
  std::vector<kernels::Count> counts_;
};

/// One for each case, with no samples in it yet.
std::vector<Tally> empty_tallies(const Plan& plan, const Request& request);

/// There is at least one, and all have gradients of one size.
Tally total(std::span<const Tally> tallies);

class Backend {
 public:
  Backend() = default;
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;
  virtual ~Backend() = default;

  /// Gives each case's totals. They do not depend on the other cases.
  virtual std::vector<Tally> run(const Request& request) = 0;
  /// Sets the results of those batches' rollouts. All come in as 0.
  virtual void run_worlds(const WorldRequest& request, BatchRange range, std::span<double> results) = 0;
  /// The memory that running `request` takes. Throws, with the figure, if there is not that much.
  [[nodiscard]] virtual std::int64_t bytes_needed(const Request& request) = 0;
};

}  // namespace dsml::backend
