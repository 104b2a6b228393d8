#include "host/inference/filtering/filter_fit.hpp"

#include "host/gp/pivots.hpp"
#include "host/inference/filtering/mode.hpp"
#include "host/inference/fitting/choice.hpp"
#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

constexpr int kSitesForEachFeature = 40;
constexpr int kMostSites = 120;
constexpr int kMostSitesInAll = 360;
constexpr int kMostSiteProbes = 2000;
/// Sites may leave this share of w's variance open, or else that of g's.
constexpr double kOpenShareOfNoise = 0.01;
constexpr double kOpenShareOfSignal = 1e-9;
/// In spreads of their features: the lengthscales that a fit starts from, and those of the rough term.
constexpr double kFirstLengthscale = 2;
constexpr double kRoughLengthscale = 0.7;
/// Of g's size: how closely a round's start keeps to the last one's g.
constexpr double kCarriedShare = 0.01;
constexpr std::size_t kKernelsRanked = 6;
constexpr int kShownDigits = 7;

class FilterFitter {
 public:
  FilterFitter(const Plant& plant, const Dataset& dataset, std::uint64_t seed, const numeric::Threads& threads)
      : plant_(plant),
        dataset_(dataset),
        episodes_(dataset.episodes),
        seed_(seed),
        threads_(threads),
        guess_(plant, episodes_) {
    fit_.settings = guess_.settings;
    fit_.open = guess_.open;
    evidence_.parameters = count_shared_parameters(plant);
    scores_.resize(evidence_.parameters);
    for (const int part : plant.gp_parts()) {
      evidence_.sizes.emplace_back(guess_.sizes[part], guess_.sizes[part]);
      fit_.gps.emplace_back().path = Matrix(0, static_cast<int>(plant.gp(part).features.size()));
    }
    means_.resize(fit_.gps.size());
  }

  FilterFit run() {
    find_first_paths();
    const bool is_open = std::ranges::any_of(fit_.gps, &FilterFit::OneGp::is_open);
    const int rounds = fit_.gps.empty() || episodes_.empty() ? 1 : 2 + (is_open ? 1 : 0);
    for (int round = 0; round < rounds; ++round) {
      const Processes sites = find_mode();
      for (int gp = 0; gp < std::ssize(fit_.gps) && !episodes_.empty(); ++gp) {
        if (fit_.gps[gp].is_open) fit_kernel(gp, sites);
      }
    }
    for (const OpenNoise& noise : fit_.open) noise.in(fit_.settings) = round_for_print(noise.of(fit_.settings), 4);
    for (int gp = 0; gp < std::ssize(fit_.gps); ++gp) {
      auto basis = std::make_shared<Process>(*evidence_.basis[gp]);
      basis->noise_variance = std::pow(fit_.gps[gp].values.noise_std = noise_std(gp), 2);
      evidence_.basis[gp] = std::move(basis);
    }
    fit_.evidence = std::make_shared<LogEvidence>(std::move(evidence_));
    return std::move(fit_);
  }

 private:
  [[nodiscard]] double noise_std(int gp) const { return fit_.settings.noise_stds[plant_.gp_parts()[gp]]; }
  [[nodiscard]] Structure structure(int gp) const { return {plant_.gp(plant_.gp_parts()[gp]), noise_std(gp)}; }

  [[nodiscard]] DataScales scales(int gp) const {
    std::vector<double> widths;
    for (const std::string& name : plant_.gp(plant_.gp_parts()[gp]).features)
      widths.push_back(plant_.bounds(name).high - plant_.bounds(name).low);
    return measure_scales({.points = fit_.gps[gp].path, .sizes = evidence_.sizes[gp]}, widths);
  }

  void start_kernel(int gp) {
    Structure given = structure(gp);
    const bool chooses = has_auto(given.gp) && !episodes_.empty();
    for (KernelTerm& term : given.gp.terms) {
      if (!family_of(term)) term.kernel = name_of(chooses ? Family::kMatern52 : Family::kSe);
    }
    DataScales varied = scales(gp);
    for (FeatureScale& feature : varied.features) feature.is_constant = false;
    FreeParameters free = free_parameters(given, varied);
    for (const Hyperparameter& value : free.parameters) {
      if (value.kind == Hyperparameter::Kind::kLengthscale) value.set(free.start, kFirstLengthscale * value.typical);
    }
    fit_.gps[gp].values = free.start;
    fit_.gps[gp].is_open = chooses || !free.parameters.empty();
  }

  /// Without sites, all of g counts as noise, and the filter keeps close to the readings.
  void find_first_paths() {
    Processes none;
    for (int gp = 0; gp < std::ssize(fit_.gps); ++gp) {
      const Matrix& nowhere = fit_.gps[gp].path;
      const Kernel flat{{{Family::kConstant, 0, std::pow(evidence_.sizes[gp].first, 2)}}, nowhere.columns()};
      none.push_back(at_sites(flat, nowhere, noise_std(gp)));
    }
    std::vector<Matrix> paths =
        LogFilter(plant_, fit_.settings, none).find_paths(episodes_, scores_, fit_.settings, {});
    for (int gp = 0; gp < std::ssize(paths); ++gp) {
      fit_.gps[gp].path = std::move(paths[gp]);
      start_kernel(gp);
    }
  }

  /// A kernel that is still being chosen gets a faint rough term, so that the evidence can speak for rougher ones too.
  [[nodiscard]] std::shared_ptr<const Process> choose_basis(int gp) const {
    const FilterFit::OneGp& own = fit_.gps[gp];
    Gp basis = own.values.gp;
    if (own.is_open) {
      KernelTerm& rough = basis.terms.emplace_back(KernelTerm{name_of(Family::kMatern52), {}, resolution(gp)});
      for (const FeatureScale& feature : scales(gp).features)
        rough.lengthscales.push_back(kRoughLengthscale * feature.spread);
    }
    const Kernel kernel = Kernel::from(basis);
    const Matrix probes = own.path.select_rows(numeric::Random(seed_, 0).choose(kMostSiteProbes, own.path.rows()));
    const double signal = std::pow(prior_scale(kernel, probes), 2);
    const double open =
        std::min(signal / 2, std::max(kOpenShareOfNoise * std::pow(noise_std(gp), 2), kOpenShareOfSignal * signal));
    const int most = std::min(
        {kSitesForEachFeature * kernel.features, kMostSites, kMostSitesInAll / static_cast<int>(fit_.gps.size())});
    PivotSet pivots(*at_sites(kernel, Matrix(0, kernel.features), noise_std(gp)), open / 10, most);
    pivots.cover(probes, open);

    return at_sites(kernel, pivots.points(), noise_std(gp));
  }

  /// What one step shows of g's level, as a standard deviation: w, and what the other noises add.
  [[nodiscard]] double resolution(int gp) const { return resolutions_.empty() ? noise_std(gp) : resolutions_[gp]; }

  [[nodiscard]] Matrix carry_over(const Processes& sites) const {
    std::vector<double> coordinates = scores_;
    for (std::size_t gp = 0; gp < sites.size(); ++gp) {
      const Process& own = *sites[gp];
      Matrix values(own.data.rows(), 1);
      if (const auto& mean = means_[gp]) {
        const Process near = Process::condition(own.kernel, kCarriedShare * evidence_.sizes[gp].first,
                                                {own.data.points, mean->means(own.data.points)});
        Matrix weights = near.innovations;
        numeric::solve_lower_transposed(near.factor, weights);
        numeric::add_product(1, own.factor, weights, values);
      }
      std::ranges::copy(values.column(0), std::back_inserter(coordinates));
    }
    return Matrix::from_column(coordinates);
  }

  /// Gives the sites under the kernels that it was found with.
  Processes find_mode() {
    std::vector<Kernel> kernels;
    evidence_.basis.clear();
    for (int gp = 0; gp < std::ssize(fit_.gps); ++gp) {
      evidence_.basis.push_back(choose_basis(gp));
      kernels.push_back(Kernel::from(fit_.gps[gp].values.gp));
    }
    Processes sites = evidence_.sites_under(kernels);
    const LogFilter filter(plant_, fit_.settings, evidence_.basis);
    ModeSearch search(dataset_, filter, sites, fit_.open, threads_, evidence_);
    Matrix coordinates = carry_over(sites);
    fit_.decrement = search.run(coordinates, fit_.settings);

    const Matrix found = search.in_basis(coordinates);
    std::vector<Matrix> paths = filter.find_paths(episodes_, found.column(0), fit_.settings, {});
    std::copy_n(found.data(), scores_.size(), scores_.begin());
    resolutions_.clear();
    for (int gp = 0, first = evidence_.parameters; gp < std::ssize(paths);
         first += evidence_.basis[gp++]->data.rows()) {
      Process& mean = means_[gp].emplace(*evidence_.basis[gp]);
      std::copy_n(found.data() + first, mean.data.rows(), mean.innovations.data());
      fit_.gps[gp].path = std::move(paths[gp]);
      measure_sizes(gp, first, mean);
    }
    return sites;
  }

  void measure_sizes(int gp, int first, const Process& mean) {
    Matrix level = Matrix::from_column(std::vector(mean.data.rows(), 1.0));
    numeric::solve_lower(mean.factor, level);
    double information = 0;
    for (int row = 0; row < level.rows(); ++row) {
      information += level(row, 0) * numeric::simd_algebra().dot(&evidence_.information(first, first + row),
                                                                 level.data(), level.rows());
    }
    const double first_size = guess_.sizes[plant_.gp_parts()[gp]];
    const double blur = resolutions_.emplace_back(
        std::max(noise_std(gp), std::fmin(first_size, std::sqrt(dataset_.rows / information))));
    const std::vector<double> values = mean.means(fit_.gps[gp].path);
    const double spread = std::hypot(numeric::standard_deviation(values), blur);
    evidence_.sizes[gp] = {std::hypot(numeric::mean(values), spread), spread};
    // A given kernel says how large g may be where the logs have not been.
    if (!fit_.gps[gp].is_open)
      evidence_.sizes[gp].first = std::max(evidence_.sizes[gp].first, prior_scale(mean.kernel, mean.data.points));
  }

  void fit_kernel(int gp, const Processes& sites) {
    FilterFit::OneGp& own = fit_.gps[gp];
    const Observations seen = evidence_.observations(gp, sites);
    const Fitter fitter{scales(gp), seed_, threads_};
    const std::vector<Contender> ranking = rank_kernels(fitter, structure(gp), seen);
    own.values = fitter.refine(ranking[0].structure, seen, ranking[0].optimum.values);
    for (const Hyperparameter& value : free_parameters(ranking[0].structure, fitter.scales).parameters) {
      value.set(own.values, round_for_print(value.get(own.values), kShownDigits));
    }
    own.ranking.clear();
    for (std::size_t place = 0; has_auto(structure(gp).gp) && place < std::min(kKernelsRanked, ranking.size());
         ++place) {
      own.ranking.push_back(ranking[place].score);
    }
  }

  const Plant& plant_;
  const Dataset& dataset_;
  const std::vector<Episode>& episodes_;
  std::uint64_t seed_;
  const numeric::Threads& threads_;
  FirstGuess guess_;
  FilterFit fit_;
  LogEvidence evidence_;
  std::vector<double> scores_;
  std::vector<std::optional<Process>> means_;  ///< of each g, as the last round left it
  std::vector<double> resolutions_;
};

}  // namespace

FilterFit fit_by_filter(const Plant& plant, const Dataset& dataset, std::uint64_t seed,
                        const numeric::Threads& threads) {
  return FilterFitter(plant, dataset, seed, threads).run();
}

Belief::Belief(const FilterFit& fit, const std::vector<Kernel>& kernels) {
  const LogEvidence& evidence = *fit.evidence;
  const Processes sites = evidence.sites_under(kernels);
  const Normal normal = evidence.posterior(sites);
  setup = std::make_shared<FilterSetup>(FilterSetup{fit.settings, joint_belief(sites, normal), normal.precision,
                                                    numeric::inverse_from_factor(normal.factor), Reader::kOfRuns});
  for (int gp = 0; gp < std::ssize(sites); ++gp) {
    auto own = std::make_shared<Process>(
        Process::condition(kernels[gp], std::sqrt(sites[gp]->noise_variance), evidence.observations(gp, sites)));
    own->joint = setup->joint;
    processes.push_back(std::move(own));
  }
}

FilterSetup with_sites_along(FilterSetup belief, int parameters, const std::vector<Matrix>& paths) {
  constexpr int kMostNewSites = 60;
  constexpr int kMostNewSiteProbes = 2000;
  constexpr double kOpenInJitters = 10;

  JointBelief wider;
  std::vector<int> origins = numeric::indices(parameters);  // of each coordinate; -1 for a new one
  for (int next = parameters; const auto& sites : belief.joint->sites) {
    const Matrix& path = paths[wider.sites.size()];
    PivotSet pivots(*sites, sites->least_variance, kMostNewSites);
    pivots.cover(path.select_rows(numeric::Random(0, 0).choose(kMostNewSiteProbes, path.rows())),
                 kOpenInJitters * sites->least_variance);
    wider.sites.push_back(at_sites(sites->kernel, sites->data.points.stacked_on(pivots.points()),
                                   std::sqrt(sites->noise_variance), sites->least_variance));
    for (int site = 0; site < wider.sites.back()->data.rows(); ++site)
      origins.push_back(site < sites->data.rows() ? next++ : -1);
  }
  const auto size = static_cast<int>(origins.size());
  Matrix covariance(size, size);
  for (int column = 0; column < size; ++column) {
    wider.normal.push_back(origins[column] < 0 ? 0 : belief.joint->normal[origins[column]]);
    covariance(column, column) = 1;
    for (int row = column; origins[column] >= 0 && row < size; ++row) {
      if (origins[row] >= 0) covariance(row, column) = belief.covariance(origins[row], origins[column]);
    }
  }
  return {std::move(belief.settings), std::make_shared<JointBelief>(std::move(wider)), {}, std::move(covariance)};
}

FilterSetup outline_filter(const Plant& plant, const Processes& priors) {
  const std::vector<double> states(plant.state_count());
  return {{std::vector<double>(plant.part_count()), plant.given_sensor_stds(), states, states},
          std::make_shared<JointBelief>(JointBelief{priors, {}})};
}

}  // namespace dsml::engine
