#include "host/doubt/rivals.hpp"

#include <fmt/format.h>

#include "host/doubt/changes.hpp"
#include "host/inference/filtering/filter_fit.hpp"
#include "host/inference/filtering/mode.hpp"
#include "host/options/table.hpp"
#include "host/plant/validate.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {
namespace {

constexpr int kMostRivalSteps = 1500;
constexpr int kFewestRivalSteps = 4;
constexpr int kFirstIterations = 2;
constexpr int kLaterIterations = 30;
/// In nats. By Markov's inequality a wrong rival leads by x with probability at most exp(-x), so the bar rises with the
/// logarithm of their number.
constexpr double kPromisingLead = 1;
constexpr double kClearLead = 5;
constexpr std::size_t kMostRefitted = 6;
constexpr std::size_t kMostDoubts = 3;
constexpr std::size_t kMostJoined = 3;
constexpr double kDriftRange = 30;
constexpr double kLeastCoverageOfFit = 0.7;
/// A rival with less than this share of the leader's lead is most likely its echo.
constexpr double kLeastShareOfLead = 0.5;

/// Of long logs, the start of each; of many short ones, some.
std::vector<Episode> shortened(std::vector<Episode> episodes) {
  constexpr int kLeastLength = 50;
  int steps = 0;
  for (const Episode& episode : episodes) steps += episode.steps();
  if (steps <= kMostRivalSteps) return episodes;
  const std::size_t length = std::max<std::size_t>(kLeastLength, kMostRivalSteps / episodes.size());
  std::vector<Episode> kept;
  steps = 0;
  const auto count = static_cast<int>(episodes.size());
  for (const int index : numeric::Random(0, 0).choose(count, count)) {
    Episode& episode = kept.emplace_back(std::move(episodes[index]));
    episode.instants.resize(std::min(episode.instants.size(), length + 1));
    steps += episode.steps();
    if (steps >= kMostRivalSteps) break;
  }
  return kept;
}

int place_of(const std::vector<State>& list, const std::string& name) {
  const auto found = std::ranges::find(list, name, &State::name);
  return found == list.end() ? -1 : static_cast<int>(found - list.begin());
}

/// The model as written, with its kernels fixed.
struct Incumbent {
  Incumbent(Problem known, Dataset given, const Options& options)
      : plant(std::move(known)),
        logs(std::move(given)),
        fit(fit_by_filter(plant, logs, options.seed, make_threads(options))) {
    std::vector<Kernel> kernels;
    kernels.reserve(fit.gps.size());
    for (const FilterFit::OneGp& gp : fit.gps) kernels.push_back(Kernel::from(gp.values.gp));
    sites = fit.evidence->sites_under(kernels);
    mode = fit.evidence->posterior(sites).mean;
  }

  Plant plant;
  Dataset logs;
  FilterFit fit;
  Processes sites;
  Matrix mode;
};

using Changes = std::vector<Change>;

/// Without `values`, at their guesses.
Problem changed(Problem problem, const Changes& changes, const std::vector<double>& values = {}) {
  for (std::size_t index = 0; index < changes.size(); ++index)
    changes[index].apply(problem, values.empty() ? changes[index].guess : values[index]);
  return problem;
}

std::map<std::string, std::string> aliases_of(const Changes& changes) {
  std::map<std::string, std::string> aliases;
  for (const Change& change : changes) aliases.insert(change.aliases.begin(), change.aliases.end());
  return aliases;
}

/// One rival's fit, from where the incumbent's ended.
class Contest {
 public:
  Contest(const Incumbent& base, Changes changes)
      : base_(base),
        changes_(std::move(changes)),
        aliases_(aliases_of(changes_)),
        plant_(changed(base.plant.problem(), changes_)),
        logs_(translate()),
        guess_(plant_, logs_.episodes),
        evidence_(*base.fit.evidence) {
    FilterSettings& settings = guess_.settings;
    for (int part = 0; part < plant_.part_count(); ++part) {
      const int old = place_of(base.plant.parts(), plant_.part(part).name);
      if (old >= 0) settings.noise_stds[part] = base.fit.settings.noise_stds[old];
    }
    for (int sensor = 0; sensor < plant_.sensor_count(); ++sensor) {
      if (const int old = source_of(sensor); old >= 0)
        settings.sensor_stds[sensor] = base.fit.settings.sensor_stds[old];
    }
    std::vector<double> start(base.mode.column(0).begin(), base.mode.column(0).end());
    for (const Change& change : changes_) {
      if (!change.parameter.empty()) start.insert(start.begin() + evidence_.parameters++, 0);
      if (!change.drift.empty())
        guess_.open.push_back(
            {false, place_of(plant_.parts(), change.drift), {change.guess / kDriftRange, change.guess * kDriftRange}});
    }
    coordinates_ = Matrix::from_column(start);
  }

  /// Gives the logarithm of the evidence, less the penalty. A glance also counts what its next step promises.
  double fit(bool is_glance) {
    const LogFilter filter(plant_, guess_.settings, evidence_.basis);
    const std::vector<OpenNoise> open = is_glance ? std::vector<OpenNoise>{} : guess_.open;
    const numeric::Threads alone;
    ModeSearch search(logs_, filter, base_.sites, open, alone, evidence_);
    const double decrement = search.run(coordinates_, guess_.settings, is_glance ? kFirstIterations : kLaterIterations);
    double twice = is_glance ? -decrement : 0;
    // Models differ in what they make of the first readings, so those are given.
    const auto add = [&](LogFilter::Place place, int /*sensor*/, const Innovation& found) {
      if (place.instant > 0) twice += (found.error * found.error / found.variance) + std::log(found.variance);
      return true;
    };
    if (filter.run(logs_.episodes, search.in_basis(coordinates_).column(0), guess_.settings, FilterUse::kLikelihood,
                   {add}))
      return -INFINITY;
    const Matrix factor = evidence_.posterior(base_.sites).factor;
    for (int index = 0; index < factor.rows(); ++index)
      twice += std::pow(coordinates_(index, 0), 2) + (2 * std::log(factor(index, index)));
    for (const Change& change : changes_) twice += 2 * change.penalty;
    return -twice / 2;
  }

  [[nodiscard]] const Changes& changes() const { return changes_; }

  [[nodiscard]] Rival as_rival(const Problem& written, double lead) const {
    std::vector<double> values;
    std::string sentence;
    int score = base_.fit.evidence->parameters;
    for (std::size_t parameter = base_.plant.problem().parameters.size(); const Change& change : changes_) {
      double& value = values.emplace_back(change.guess);
      if (!change.drift.empty()) value = guess_.settings.noise_stds[place_of(plant_.parts(), change.drift)];
      if (!change.parameter.empty())
        value = value_at_score(plant_.problem().parameters[parameter++].prior, coordinates_(score++, 0));
      sentence += (sentence.empty() ? "" : "; ") + change.clause(value);
    }
    sentence[0] = static_cast<char>(std::toupper(static_cast<unsigned char>(sentence[0])));
    return {{.change = sentence + ".",
             .nats = lead,
             .mended = std::make_shared<Problem>(changed(written, changes_, values))},
            aliases_,
            logs_};
  }

 private:
  /// The incumbent's sensor whose readings one of these has, or -1.
  [[nodiscard]] int source_of(int sensor) const {
    const State& own = plant_.sensors()[sensor];
    return own.hidden ? -1
                      : place_of(base_.plant.sensors(), aliases_.contains(own.name) ? aliases_.at(own.name) : own.name);
  }

  [[nodiscard]] Dataset translate() const {
    std::vector<int> sources = numeric::indices(plant_.sensor_count());
    for (int& source : sources) source = source_of(source);
    for (int input = 0; input < std::ssize(plant_.problem().inputs); ++input)
      sources.push_back(base_.plant.sensor_count() + input);
    std::vector<Episode> episodes = base_.logs.episodes;
    for (Episode& episode : episodes) {
      for (Episode::Instant& instant : episode.instants) {
        const std::vector<double> old = std::exchange(instant.signals, {});
        for (const int source : sources) instant.signals.push_back(source < 0 ? NAN : old[source]);
      }
    }
    Dataset logs{.sources = base_.logs.sources, .sensor_stds = plant_.given_sensor_stds()};
    logs.add(plant_, std::move(episodes));
    return logs;
  }

  const Incumbent& base_;
  Changes changes_;
  std::map<std::string, std::string> aliases_;
  Plant plant_;
  Dataset logs_;
  FirstGuess guess_;
  LogEvidence evidence_;
  Matrix coordinates_;
};

struct Entry {
  std::unique_ptr<Contest> contest;  ///< null if it could not be fitted
  double lead = -INFINITY;
};

class Tournament {
 public:
  Tournament(const Incumbent& base, const numeric::Threads& threads) : base_(base), threads_(threads) {
    Contest same(base, {});
    same.fit(false);
    bar_ = same.fit(false);
  }

  /// Gives those that lead clearly, with the best first.
  std::vector<Entry> run(const Changes& changes) {
    const double clear = kClearLead + std::log(static_cast<double>(changes.size()));
    std::vector<Entry> entries = refit(glance({}, changes, kPromisingLead), kMostRefitted);
    std::erase_if(entries, [&](const Entry& entry) { return !(entry.lead > clear); });

    // Where two things are wrong, neither mend alone is the plant, and a third may beat both.
    Changes others;
    std::ranges::copy_if(changes, std::back_inserter(others),
                         [](const Change& change) { return change.may_join && change.cause.empty(); });
    for (const Entry& entry : entries) {
      if (!entry.contest->changes()[0].cause.empty()) others.push_back(entry.contest->changes()[0]);
    }
    const auto seed =
        std::ranges::find_if(entries, [](const Entry& entry) { return entry.contest->changes()[0].may_join; });
    while (seed != entries.end() && seed->contest->changes().size() < kMostJoined) {
      const Changes& taken = seed->contest->changes();
      std::erase_if(others, [&](const Change& other) { return other.clause(1) == taken.back().clause(1); });
      std::vector<Entry> joined = refit(glance(taken, others, -INFINITY), kMostJoined);
      if (joined.empty() || !(joined[0].lead > seed->lead + clear)) break;
      *seed = std::move(joined[0]);
    }
    std::ranges::stable_sort(entries, std::greater{}, &Entry::lead);
    return entries;
  }

 private:
  /// Each of `changes` after those `taken`, and the variants of those that show promise alone.
  [[nodiscard]] std::vector<Entry> glance(const Changes& taken, Changes changes, double least_lead) const {
    std::vector<Entry> entries;
    while (!changes.empty()) {
      std::vector<Entry> round(changes.size());
      threads_.for_each(std::ssize(round), [&](std::int64_t index, int /*worker*/) {
        Changes all = taken;
        all.push_back(changes[index]);
        attempt(round[index], &all);
      });
      changes.clear();
      for (Entry& entry : round) {
        if (!(entry.lead > least_lead)) continue;
        if (const Change& own = entry.contest->changes().back(); own.variant && taken.empty())
          changes.push_back(own.variant());
        entries.push_back(std::move(entry));
      }
    }
    return entries;
  }

  /// Gives the best form of each cause, fitted in full, with the best first.
  [[nodiscard]] std::vector<Entry> refit(std::vector<Entry> entries, std::size_t most) const {
    keep_best(entries, 2);
    entries.resize(std::min(entries.size(), most));
    threads_.for_each(std::ssize(entries),
                      [&](std::int64_t index, int /*worker*/) { attempt(entries[index], nullptr); });
    keep_best(entries, 1);
    return entries;
  }

  void attempt(Entry& entry, const Changes* first) const {
    try {
      if (first != nullptr) entry.contest = std::make_unique<Contest>(base_, *first);
      const double lead = entry.contest->fit(first != nullptr) - bar_;
      entry.lead = std::isfinite(lead) ? lead : -INFINITY;
    } catch (const InputError&) {
      entry.lead = -INFINITY;
    }
  }

  static void keep_best(std::vector<Entry>& entries, int forms) {
    std::ranges::stable_sort(entries, std::greater{}, &Entry::lead);
    std::map<std::string, int> seen;
    std::vector<Entry> kept;
    for (Entry& entry : entries) {
      const std::string& cause = entry.contest->changes().back().cause;
      if (cause.empty() || ++seen[cause] <= forms) kept.push_back(std::move(entry));
    }
    entries = std::move(kept);
  }

  const Incumbent& base_;
  const numeric::Threads& threads_;
  double bar_ = 0;
};

/// A kernel that was fitted to a model which misses its readings has chased the misses, and would trap every rival too.
Gp calmed(Gp gp, const Matrix& points) {
  for (KernelTerm& term : gp.terms) {
    const std::vector<std::string>& names = term.features.empty() ? gp.features : term.features;
    for (std::size_t axis = 0; axis < term.lengthscales.size() && points.rows() > 1; ++axis) {
      const double spread = numeric::standard_deviation(points.column(index_of(gp.features, names[axis])));
      if (family_of(term) != Family::kLinear) term.lengthscales[axis] = std::max(term.lengthscales[axis], spread);
    }
  }
  return gp;
}

/// With nothing that a fit has no use for.
Problem with_kernels(const Plant& plant, const Posterior& posterior) {
  Problem problem = plant.problem();
  const bool misses = std::ranges::any_of(posterior.most_likely, [](const StateModel& own) {
    return own.checks && own.checks->coverage < kLeastCoverageOfFit;
  });
  for (const int part : plant.gp_parts()) {
    std::optional<Gp>& gp =
        (part < plant.state_count() ? problem.states[part].gp : problem.unknowns[part - plant.state_count()].gp);
    gp = posterior.most_likely[part].gp;
    if (gp && misses && posterior.most_likely[part].fitted)
      gp = calmed(*gp, posterior.dataset.gps[plant.gp_of(part)].points);
  }
  problem.data.clear();
  problem.holdout.clear();
  problem.experiments.clear();
  problem.design.reset();
  problem.text.clear();
  problem.lines.clear();
  return problem;
}

std::vector<std::vector<double>> first_inputs(const Plant& plant, const Posterior& posterior) {
  std::vector<std::vector<double>> found;
  try {
    Plan plan = posterior.plan(plant);
    plan.shorten(1);
    for (const Rollout& task : Simulator(plan).nominal()) {
      const std::vector<double> row = task.row(0);
      found.emplace_back(row.begin() + plant.state_count(), row.begin() + plant.time_argument());
    }
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): `fit` needs no sound tasks
  }
  return found;
}

std::vector<Rival> hold_contests(const Plant& plant, const Posterior& posterior, const Options& options) {
  std::vector<Change> changes = static_changes(plant);
  const Dataset& dataset = posterior.dataset;
  const auto follows = [](const std::vector<RowOrigin>& rows) {
    return std::ranges::any_of(rows, &RowOrigin::follows);
  };
  if (changes.empty() && !dataset.is_filtered && std::ranges::none_of(dataset.origins, follows) &&
      !plant.gp_parts().empty())
    return {};
  Remarks remarks{dataset.is_filtered ? dataset.sources : std::vector<std::string>{}};
  std::vector<Episode> episodes = shortened(dataset.is_filtered ? dataset.episodes : read_episodes(plant, remarks));
  Dataset logs{.sources = remarks.sources};
  logs.add(plant, std::move(episodes));
  const bool is_ordered = has_time_order(logs.episodes);
  if (logs.rows < kFewestRivalSteps || (changes.empty() && !is_ordered)) return {};

  if (options.progress) options.progress({"fitting rival models"});
  const Incumbent base(with_kernels(plant, posterior), std::move(logs), options);
  const LogFacts facts{base.logs.episodes, base.fit.settings.noise_stds,
                       FirstGuess(base.plant, base.logs.episodes).sizes, first_inputs(plant, posterior)};
  if (is_ordered) std::ranges::move(dynamic_changes(plant, facts), std::back_inserter(changes));

  const numeric::Threads threads = make_threads(options);
  std::vector<Rival> rivals;
  for (const Entry& entry : Tournament(base, threads).run(changes)) {
    if (rivals.size() < kMostDoubts && (rivals.empty() || entry.lead > kLeastShareOfLead * rivals[0].doubt.nats))
      rivals.push_back(entry.contest->as_rival(plant.problem(), entry.lead));
  }
  return rivals;
}

}  // namespace

std::vector<Rival> find_rivals(const Plant& plant, const Posterior& posterior, const Options& options,
                               std::vector<std::string>& notes) {
  if (options.no_rivals || (plant.problem().data.empty() && posterior.dataset.episodes.empty())) return {};
  if (!plant.fits_filter()) {
    notes.push_back(
        fmt::format("no rival models were fitted, since the plant is past the filter's limits of {} states and {} GPs",
                    kMaxFilterStates, kMaxFilterGps));
    return {};
  }
  try {
    return hold_contests(plant, posterior, options);
  } catch (const InputError& error) {
    const std::string cause = error.what();
    notes.push_back("no rival models were fitted, since the filter cannot read the logs: " +
                    cause.substr(0, cause.find('\n')));
    return {};
  }
}

}  // namespace dsml::engine
