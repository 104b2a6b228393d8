#include "host/doubt/trial.hpp"

#include "host/design/menu.hpp"
#include "host/options/table.hpp"
#include "host/rig/drawn_plant.hpp"
#include "host/rig/logbook.hpp"
#include "host/rig/play.hpp"

namespace dsml::engine {
namespace {

/// A design needs a refit for each plant, so each of those then plays several episodes.
constexpr int kEpisodesForEachRefit = 8;
constexpr int kMostRefits = 48;
constexpr int kPlantsAtOnce = 12;
constexpr double kTrialFailures = 20;
constexpr Bounds kTrialPlants{240, 2400};
constexpr double kEarlyVerdictRisk = 1e-3;
constexpr std::uint64_t kFirstTrialSequence = 1U << 29U;

struct Tried {
  int successes = 0;
  int episodes = 0;
  int unsafe = 0;  ///< plants on which some run broke its limits
};

class Trial {
 public:
  Trial(const Plant& plant, const Posterior& posterior, const Design& design, const PlantFamily& family,
        const Rival& rival, std::uint64_t seed)
      : plant_(plant),
        design_(design),
        family_(family),
        rival_(rival),
        seed_(seed),
        known_(with_model(plant.problem(), posterior.controller.states)) {
    for (const Item& run : design.runs()) runs_.emplace_back(plant, posterior, Role{.run = run}, Judging::kOn);
    if (design.empty()) tasks_ = compile_tasks(plant, posterior);
  }

  [[nodiscard]] Tried on_plant(int number) const {
    numeric::Random random(seed_, kFirstTrialSequence + number);
    DrawnPlant drawn(family_, rival_.aliases, random);
    RigLink rig(plant_, drawn);
    Tried tried{.episodes = design_.empty() ? 1 : kEpisodesForEachRefit};
    try {
      std::vector<CompiledController> taught;
      if (!design_.empty()) {
        const Plant refitted(carry_out(drawn, rig, random, tried));
        taught = compile_tasks(refitted, *infer(refitted, {.seed = seed_, .threads = 1}, Scrutiny::kNone));
      }
      for (int episode = 0; episode < tried.episodes; ++episode) {
        bool succeeds = true;
        for (std::size_t task = 0; succeeds && task < plant_.problem().tasks.size(); ++task) {
          drawn.expect(&family_.plant.problem().tasks[task]);
          succeeds = play(rig, (design_.empty() ? tasks_ : taught)[task], random, {.stops_at_limit = true}).succeeded();
        }
        tried.successes += succeeds ? 1 : 0;
      }
    } catch (const RigFault&) {  // NOLINT(bugprone-empty-catch): the plant ran away, so the rest count as failures
    }
    return tried;
  }

 private:
  /// Gives the problem with the design's logs.
  Problem carry_out(DrawnPlant& drawn, RigLink& rig, numeric::Random& random, Tried& tried) const {
    Problem problem = known_;
    for (std::size_t run = 0; const Item& item : design_.items) {
      const bool is_point = item.experiment == Item::kPoint;
      LogWriter log(plant_, {}, is_point);
      const auto add = [&](const std::vector<double>& row) { log.add(row); };
      drawn.expect(is_point ? nullptr : &family_.plant.problem().experiments[item.experiment].task);
      if (is_point) add(measure_point(plant_, rig, item, random));
      if (!is_point && !play(rig, runs_[run++], random, {.on_row = add, .stops_at_limit = true}).succeeded())
        tried.unsafe = 1;
      if (log.has_step()) problem.data.push_back(log.source());
    }
    return problem;
  }

  const Plant& plant_;
  const Design& design_;
  const PlantFamily& family_;
  const Rival& rival_;
  std::uint64_t seed_;
  Problem known_;
  std::vector<CompiledController> runs_;
  std::vector<CompiledController> tasks_;
};

}  // namespace

void try_design(const Plant& plant, const Posterior& posterior, Simulator& simulator, const Design& design,
                const Options& options, Rival& rival) {
  Locations visited = simulator.measured_by(design);
  for (const Locations& path : simulator.nominal_paths()) visited.insert(visited.end(), path.begin(), path.end());
  std::vector<Matrix> paths(plant.gp_parts().size());
  for (int gp = 0; gp < std::ssize(paths); ++gp) paths[gp] = simulator.plan().features(gp, visited);
  const double delta = plant.goal().delta;
  const int most = design.empty()
                       ? static_cast<int>(std::clamp(kTrialFailures / delta, kTrialPlants.low, kTrialPlants.high))
                       : kMostRefits;
  Doubt& doubt = rival.doubt;
  doubt.is_decisive = true;
  try {
    Options fitting = options;
    fitting.model = ModelChoice::kFitted;
    const Plant other(*doubt.mended);
    const PlantFamily family(other, {other, rival.logs, fitting, Scrutiny::kNone}, paths);
    const Trial trial(plant, posterior, design, family, rival, options.seed);
    if (options.progress) options.progress({"trying the design on a rival model"});
    Tried all;
    int plants = 0;
    const auto fails_clearly = [&] {
      return numeric::upper_bound({all.successes, all.episodes, 1.0 * all.episodes / plants}, kEarlyVerdictRisk) <
             1 - delta;
    };
    while (plants < most && (plants < 2 * kPlantsAtOnce || !fails_clearly())) {
      std::array<Tried, kPlantsAtOnce> batch;
      make_threads(options).for_each(kPlantsAtOnce, [&](std::int64_t index, int /*worker*/) {
        batch.at(index) = trial.on_plant(plants + static_cast<int>(index));
      });
      for (const Tried& own : batch)
        all = {all.successes + own.successes, all.episodes + own.episodes, all.unsafe + own.unsafe};
      plants += kPlantsAtOnce;
    }
    const double probability = doubt.probability.emplace(1.0 * all.successes / all.episodes);
    // So few plants show one unsafe run too easily.
    doubt.is_decisive = probability < 1 - delta || all.unsafe > std::max(1.0, Menu(plant).risk().value_or(0) * plants);
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): it stays decisive, without a probability
  }
}

}  // namespace dsml::engine
