// The search's source of samples: tabulated worlds where those serve, and else samples by whichever sampler is
// cheaper. A descent freezes some of either.
//
// Under plausible kernels those go round a pool of kernels, a few samples to each.
#pragma once

#include "host/worlds/passes.hpp"
#include "host/worlds/pins.hpp"

namespace dsml::engine {

/// A design and what some samples made of it.
struct ScoredDesign {
  Design design;
  Tally tally;
  bool low_rank = false;
  double dependence = 1;          ///< as in numeric::Share
  bool is_reported = false;       ///< they are ReportedSamples, whose error is bounded
  std::vector<double> margins{};  ///< of each constraint, as in ConstraintOutcome; only of a reported figure
  bool is_final = false;          ///< they are all the worlds that there are to screen on

  [[nodiscard]] numeric::Share share() const { return {tally.successes(), tally.samples(), dependence}; }
  [[nodiscard]] double failure_rate() const { return 1 - tally.probability(); }
  /// The loss tells designs apart where no sample, or every sample, succeeds.
  [[nodiscard]] bool is_better_than(const ScoredDesign& other) const {
    return std::pair{failure_rate(), tally.loss()} < std::pair{other.failure_rate(), other.tally.loss()};
  }
};

/// Some of the search's samples. Designs that are run on the same ones differ by little but their own effect.
struct Samples {
  std::uint64_t first;
  std::int64_t count;
};

class SampleSource {
 public:
  /// The pool is large enough to show a failure rate of `delta`. `next_sample` counts the samples handed out, for a
  /// caller that needs `fresh` ones.
  SampleSource(const Sampling& sampling, double delta, std::uint64_t* next_sample = nullptr);

  /// Chooses the sampler, and its basis, for designs like this one. Pools of different numbers share no kernel.
  /// With the `reach` of the design's points, it uses worlds if it can.
  void focus(const Design& design, int pool = 0, const std::vector<Bounds>& reach = {});
  /// Null unless they are in use.
  [[nodiscard]] const WorldPool* worlds() const { return worlds_.get(); }
  /// On more of the worlds that no descent sees, after the first `done`; or on fresh samples.
  ScoredDesign screen(const Design& design, std::int64_t done);
  /// Samples for a first look, within those limits.
  [[nodiscard]] std::int64_t affordable(std::int64_t fewest, std::int64_t most) const;

  /// Samples that no earlier request used.
  Samples fresh(std::int64_t count);

  /// So many worlds, in pairings that are small enough to pick a `batch` from.
  Pairings freeze(std::int64_t worlds, std::int64_t batch);
  /// How many of those make a batch.
  [[nodiscard]] int pairings_in(std::int64_t batch) const;
  /// All the trials go to the back end in one request.
  std::vector<Pass> pass(const std::vector<Trial>& trials, bool with_gradient);
  /// Of all that `freeze` gave.
  Tally tally(const Design& design, const Pairings& worlds);

  /// All the designs go to the back end in one request.
  std::vector<Tally> run_each(const std::vector<Design>& designs, Samples samples);
  /// On fresh samples: `least` for each design, or more where they come free.
  std::vector<Tally> run_round(const std::vector<Design>& designs, std::int64_t least);

  void trace(const Design& design, Samples samples, const Simulator::Visitor& visit);

  [[nodiscard]] ScoredDesign scored(const Design& design, const Tally& tally) const {
    return {design, tally, is_low_rank(), dependence()};
  }

  /// `samples` under the pool's kernels, as if they started at `position` of the search's stream.
  std::vector<backend::Case> spread_over_pool(const backend::Case& samples, std::int64_t position = 0);

  [[nodiscard]] const Sampling& sampling() const { return sampling_; }
  [[nodiscard]] const Plan& plan() const { return sampling_.plan(); }
  [[nodiscard]] Simulator& pilot() const { return sampling_.pilot; }
  [[nodiscard]] double cost() const { return cost_; }
  [[nodiscard]] bool is_low_rank() const { return basis_ != nullptr || worlds_ != nullptr; }
  /// As in numeric::Share.
  [[nodiscard]] double dependence() const { return !sampling_.plants.varies() ? 1 : typical_dependence(group_size()); }

 private:
  void choose_sampler(const Design& design);
  [[nodiscard]] int group_size() const;
  [[nodiscard]] int worlds_for(std::int64_t samples) const;
  /// Of each pairing of each trial in turn.
  std::vector<Tally> run_frozen(const std::vector<Trial>& trials, bool with_gradient);
  std::vector<backend::Case> cases(const Design& design, Samples samples,
                                   kernels::Stream stream = kernels::Stream::kSearch);

  Sampling sampling_;
  std::uint64_t* next_sample_;
  std::shared_ptr<const Basis> basis_;
  double cost_ = 1;
  std::optional<Design> focus_;
  std::optional<Pins> pins_;

  double delta_;
  std::shared_ptr<const WorldPool> worlds_;
  int worlds_number_ = -1;  ///< of the pool that they were last asked for in

  int pool_size_ = 0;
  int pool_number_ = 0;
  std::optional<KernelStream> stream_;
  std::vector<Processes> pool_;                           ///< as far as it has been needed
  std::vector<std::shared_ptr<const Basis>> pool_bases_;  ///< `basis_` under each kernel, or null until needed
};

}  // namespace dsml::engine
