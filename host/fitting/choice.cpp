#include "host/fitting/choice.hpp"

#include <algorithm>

namespace dsml::fitting {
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

Contender fit_contender(const Fitter& fitter, const Structure& structure, const Observations& data, int starts,
                        const Hyperparameters* hint) {
  const std::vector<Parameter> parameters = free_parameters(structure, fitter.scales).parameters;
  const Optimum optimum = fitter.search(structure, data, starts, hint);
  const auto count = static_cast<int>(parameters.size());
  const auto periods = std::ranges::count(parameters, Parameter::Kind::kPeriod, &Parameter::kind);
  const double penalty =
      (0.5 * count * std::log(std::max(1, data.rows()))) + (kPeriodPenalty * static_cast<double>(periods));
  return {structure, optimum, {describe_kernel(structure.gp), optimum.nlml, count, optimum.nlml + penalty}};
}

Structure per_feature_sum(Structure structure) {
  structure.gp.terms.clear();
  for (const std::string& name : structure.gp.features) {
    structure.gp.terms.push_back({.kernel = "se", .features = {name}});
  }
  return structure;
}

class Tournament {
 public:
  Tournament(const Fitter& fitter, const Observations& data) : fitter_(fitter), data_(data) {}

  Contender enter(const Structure& structure) {
    return field_.emplace_back(fit_contender(fitter_, structure, data_, kFirstStarts, nullptr));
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
    for (const std::string& family : model::family_names()) {
      Structure structure = incumbent.structure;
      // Given values describe a distance and a size; these two families would read them otherwise.
      const KernelTerm& given = structure.gp.terms[first];
      if ((family == "linear" || family == "periodic") && (!given.lengthscales.empty() || given.signal_std)) continue;
      for (std::size_t term = first; term < last; ++term) structure.gp.terms[term].kernel = family;
      challengers.push_back(std::move(structure));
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
  void add_term_to(const Contender& incumbent) {
    std::vector<Structure> challengers;
    for (const char* family : {"linear", "se"}) {
      if (family == std::string("se") && incumbent.structure.gp.terms.size() == 1 &&
          incumbent.structure.gp.terms[0].kernel != "linear")
        continue;
      challengers.push_back(incumbent.structure);
      challengers.back().gp.terms.push_back({.kernel = family});
    }
    challenge(incumbent, std::move(challengers));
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

bool has_auto(const Gp& gp) { return std::ranges::count(gp.terms, "auto", &KernelTerm::kernel) > 0; }

Structure simplest(Structure structure) {
  for (KernelTerm& term : structure.gp.terms) {
    if (term.kernel == "auto") term.kernel = "se";
  }
  return structure;
}

std::vector<Contender> rank_kernels(const Fitter& fitter, const Structure& given, const Observations& data) {
  Tournament tournament(fitter, data);
  Contender best = tournament.enter(simplest(given));
  for (std::size_t term = 0; term < given.gp.terms.size(); ++term) {
    if (given.gp.terms[term].kernel == "auto") best = tournament.change_family(best, term, term + 1);
  }
  const KernelTerm& only = given.gp.terms[0];
  if (given.gp.terms.size() > 1 || only.kernel != "auto" || !only.lengthscales.empty() || only.signal_std ||
      !only.features.empty()) {
    return tournament.ranking();
  }
  tournament.add_term_to(best);
  if (const Structure structure = per_feature_sum(given);
      given.gp.features.size() > 1 && tournament.can_fit(structure)) {
    Contender sum = tournament.enter(structure);
    if (sum.score.score < best.score.score + kHopelessGap) sum = tournament.improve_sum(sum);
    tournament.add_term_to(sum);
  }
  return tournament.ranking();
}

Contender best_rival(const Fitter& fitter, const std::vector<std::string>& features, const Observations& data) {
  const auto single = [&](const char* family) { return Structure{{features, {{.kernel = family}}}, std::nullopt}; };
  std::vector<Contender> rivals;
  for (const Structure& structure : {single("se"), single("matern32"), per_feature_sum(single("se"))}) {
    rivals.push_back(fit_contender(fitter, structure, data, kLaterStarts, nullptr));
  }
  return std::ranges::min(rivals, {}, [](const Contender& contender) { return contender.score.score; });
}

}  // namespace dsml::fitting
