#include "host/inference/fitting/choice.hpp"

#include <algorithm>

#include "host/gp/condense.hpp"
#include "host/inference/fitting/relevance.hpp"

namespace dsml::engine {
namespace {

constexpr int kFirstStarts = 6;
constexpr int kLaterStarts = 2;
/// A structure beyond the simplest needs this many rows for each parameter.
constexpr int kRowsPerParameter = 3;
/// A period is picked from dozens by a scan, and claims to know g far from the data.
constexpr double kPeriodPenalty = 4;
/// With more features than this, a sum's terms change family together and not one by one.
constexpr std::size_t kMostSingleSwaps = 6;
/// A sum this many nats behind will not catch up by a change of family.
constexpr double kHopelessGap = 40;
/// With more features than this, those that show no effect are left out before the kernels compete.
constexpr std::size_t kMostUnscreened = 6;
constexpr std::size_t kFinalists = 4;
constexpr int kFinalCells = 250;

Contender score_contender(const Fitter& fitter, const Structure& structure, const Optimum& optimum, int rows) {
  const std::vector<Hyperparameter> parameters = free_parameters(structure, fitter.scales).parameters;
  const auto count = static_cast<int>(parameters.size());
  const auto periods = std::ranges::count(parameters, Hyperparameter::Kind::kPeriod, &Hyperparameter::kind);
  const double penalty = (count * penalty_for_parameter(rows)) + (kPeriodPenalty * static_cast<double>(periods));
  return {structure, optimum, {describe_kernel(structure.gp), optimum.nlml, count, optimum.nlml + penalty}};
}

Contender fit_contender(const Fitter& fitter, const Structure& structure, const Observations& data, int starts,
                        const Hyperparameters* hint) {
  return score_contender(fitter, structure, fitter.search(structure, data, starts, hint), data.rows());
}

Structure per_feature_sum(Structure structure, const std::vector<std::string>& features) {
  structure.gp.terms.clear();
  for (const std::string& name : features)
    structure.gp.terms.push_back({.kernel = name_of(Family::kSe), .features = {name}});
  return structure;
}

class Tournament {
 public:
  Tournament(const Fitter& fitter, const Observations& data) : fitter_(fitter), data_(data) {}

  Contender enter(const Structure& structure, const Hyperparameters* hint = nullptr) {
    return field_.emplace_back(fit_contender(fitter_, structure, data_, hint == nullptr ? kFirstStarts : 1, hint));
  }

  [[nodiscard]] bool can_fit(const Structure& structure) const {
    return kRowsPerParameter * std::ssize(free_parameters(structure, fitter_.scales).parameters) <= data_.rows() &&
           data_.rows() > 0;
  }

  /// The best of `incumbent` and those of `challengers` that are new and small enough for the data.
  Contender challenge(const Contender& incumbent, std::vector<Structure> challengers) {
    std::erase_if(challengers, [&](const Structure& structure) {
      return !can_fit(structure) || std::ranges::any_of(field_, [&](const Contender& known) {
        return known.score.kernel == describe_kernel(structure.gp);
      });
    });
    std::vector<Contender> round(challengers.size());
    const Fitter alone{fitter_.scales, fitter_.seed, {}};
    fitter_.threads.for_each(std::ssize(challengers), [&](std::int64_t index, int /*worker*/) {
      round[index] = fit_contender(alone, challengers[index], data_, kLaterStarts, &incumbent.optimum.values);
    });
    field_.insert(field_.end(), round.begin(), round.end());
    round.insert(round.begin(), incumbent);
    return *std::ranges::min_element(round, {}, [](const Contender& contender) { return contender.score.score; });
  }

  /// Tries each family for terms [first, last).
  Contender change_family(const Contender& incumbent, std::size_t first, std::size_t last) {
    std::vector<Structure> challengers;
    for (const Family family :
         {Family::kSe, Family::kMatern32, Family::kMatern52, Family::kRq, Family::kPeriodic, Family::kLinear}) {
      Structure structure = incumbent.structure;
      // Given values describe a distance and a size; these two families would read them otherwise.
      const KernelTerm& given = structure.gp.terms[first];
      if ((family == Family::kLinear || family == Family::kPeriodic) &&
          (!given.lengthscales.empty() || given.signal_std))
        continue;
      bool has_angle = false;
      for (KernelTerm& term : std::span(structure.gp.terms).subspan(first, last - first)) {
        const std::vector<std::string>& names = term.features.empty() ? structure.gp.features : term.features;
        has_angle = has_angle || without_angles(structure.gp, names) != names;
        term.kernel = name_of(family);
      }
      if (family != Family::kLinear || !has_angle) challengers.push_back(std::move(structure));
    }
    return challenge(incumbent, std::move(challengers));
  }

  Contender improve_sum(Contender sum) {
    const std::size_t terms = sum.structure.gp.terms.size();
    if (terms > kMostSingleSwaps) return change_family(sum, 0, terms);
    for (std::size_t term = 0; term < terms; ++term) sum = change_family(sum, term, term + 1);
    for (std::size_t term = terms; term-- > 0 && sum.structure.gp.terms.size() > 1;) {
      Structure shorter = sum.structure;
      shorter.gp.terms.erase(shorter.gp.terms.begin() + static_cast<std::ptrdiff_t>(term));
      sum = challenge(sum, {shorter});
    }
    return sum;
  }

  /// A trend under any kernel, and an interaction on top of a sum.
  void add_term_to(const Contender& incumbent, const std::vector<std::string>& features) {
    std::vector<Structure> challengers;
    const std::vector<KernelTerm>& terms = incumbent.structure.gp.terms;
    for (const Family family : {Family::kLinear, Family::kSe}) {
      if (terms.size() == 1 && (family_of(terms[0]) == Family::kLinear) == (family == Family::kLinear)) continue;
      KernelTerm term{.kernel = name_of(family), .features = features};
      if (family_of(term) == Family::kLinear) term.features = without_angles(incumbent.structure.gp, features);
      if (term.features.empty()) continue;
      challengers.push_back(incumbent.structure);
      challengers.back().gp.terms.push_back(std::move(term));
    }
    const Contender winner = challenge(incumbent, std::move(challengers));
    if (winner.score.kernel == incumbent.score.kernel) return;
    // It may have won only by finding better values for the terms that both have.
    const Contender again = fit_contender(fitter_, incumbent.structure, data_, 1, &winner.optimum.values);
    for (Contender& known : field_) {
      if (known.score.kernel == again.score.kernel && again.score.score < known.score.score) known = again;
    }
  }

  std::vector<Contender> ranking() {
    std::ranges::stable_sort(field_, {}, [](const Contender& contender) { return contender.score.score; });
    return field_;
  }

 private:
  const Fitter& fitter_;
  const Observations& data_;
  std::vector<Contender> field_;
};

}  // namespace

bool has_auto(const Gp& gp) {
  return std::ranges::any_of(gp.terms, [](const KernelTerm& term) { return !family_of(term); });
}

Structure simplest(Structure structure) {
  for (KernelTerm& term : structure.gp.terms) {
    if (!family_of(term)) term.kernel = name_of(Family::kSe);
  }
  return structure;
}

bool is_free_choice(const Gp& gp) {
  const KernelTerm& only = gp.terms[0];
  return gp.terms.size() == 1 && !family_of(only) && only.lengthscales.empty() && !only.signal_std &&
         only.features.empty() && only.times.empty();
}

std::vector<Contender> rank_kernels(const Fitter& fitter, const Structure& given, const Observations& data) {
  Tournament tournament(fitter, data);
  std::vector<std::string> features = given.gp.features;
  std::optional<Hyperparameters> screened;
  Structure first = simplest(given);
  if (is_free_choice(given.gp) && features.size() > kMostUnscreened) {
    screened = fit_relevant_features(fitter, first, data);
    features = first.gp.terms[0].features = screened->gp.terms[0].features;
  }
  Contender best = tournament.enter(first, screened ? &*screened : nullptr);
  for (std::size_t term = 0; term < given.gp.terms.size(); ++term) {
    if (!family_of(given.gp.terms[term])) best = tournament.change_family(best, term, term + 1);
  }
  if (!is_free_choice(given.gp)) return tournament.ranking();
  tournament.add_term_to(best, features);
  if (const Structure structure = per_feature_sum(given, features);
      features.size() > 1 && tournament.can_fit(structure)) {
    Contender sum = tournament.enter(structure);
    if (sum.score.score < best.score.score + kHopelessGap) sum = tournament.improve_sum(sum);
    tournament.add_term_to(sum, features);
  }
  return tournament.ranking();
}

std::vector<Contender> rank_on_whole_log(const Fitter& fitter, std::vector<Contender> ranking, const Observations& data,
                                         const Process& leader) {
  // The best smooth kernel is always among them: it is what more rows most often turn a line into.
  const auto smooth = std::ranges::find_if(ranking, [](const Contender& contender) {
    return contender.structure.gp.terms.size() == 1 && family_of(contender.structure.gp.terms[0]) == Family::kSe;
  });
  if (smooth != ranking.end() && smooth - ranking.begin() >= std::ptrdiff_t{kFinalists}) {
    std::swap(*smooth, ranking[kFinalists - 1]);
  }
  ranking.resize(std::min(kFinalists, ranking.size()));
  const CondensedLog log = condense(data, leader, kFinalCells);
  const Fitter alone{fitter.scales, fitter.seed, {}};
  fitter.threads.for_each(std::ssize(ranking), [&](std::int64_t place, int /*worker*/) {
    Contender& finalist = ranking[place];
    // The cells' means alone say little of the noise.
    const Structure held{finalist.structure.gp, std::sqrt(leader.noise_variance)};
    Optimum optimum = alone.search(held, log.cells, kLaterStarts, &finalist.optimum.values);
    optimum.values.noise_std = finalist.structure.noise_std.value_or(optimum.values.noise_std);
    finalist = score_contender(fitter, finalist.structure, optimum, data.rows());
  });
  std::ranges::stable_sort(ranking, {}, [](const Contender& contender) { return contender.score.score; });
  return ranking;
}

Contender best_rival(const Fitter& fitter, const Gp& gp, const Observations& data) {
  const auto single = [&](Family family) {
    return Structure{{gp.features, {{.kernel = name_of(family)}}, gp.angles}, std::nullopt};
  };
  std::vector<Contender> rivals;
  for (const Structure& structure :
       {single(Family::kSe), single(Family::kMatern32), per_feature_sum(single(Family::kSe), gp.features)}) {
    rivals.push_back(fit_contender(fitter, structure, data, kLaterStarts, nullptr));
  }
  return std::ranges::min(rivals, {}, [](const Contender& contender) { return contender.score.score; });
}

}  // namespace dsml::engine
