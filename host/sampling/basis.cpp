#include "host/sampling/basis.hpp"

#include <limits>

#include "host/gp/pivots.hpp"
#include "host/numeric/statistics.hpp"
#include "host/sampling/overstatement.hpp"

namespace dsml::engine {
namespace {

using backend::GpBasis;
using kernels::sample_number;
using kernels::Stream;
using numeric::Matrix;

constexpr int kPilotSamples = 48;
constexpr int kErrorSamples = 32;
constexpr int kCorners = 4;
constexpr int kLeastProbes = 600;
constexpr int kMaxRounds = 12;
constexpr int kAdaptingProbes = 48;
/// Under other kernels, a step outside its box keeps its row only if it adds this many times what a box leaves.
constexpr double kAdaptedTolerance = 3;
/// Half a box, in distances between the deciles: 4.5 standard deviations of a normal.
constexpr double kBoxReach = 1.75;
/// Half a box, in lengthscales at most. A few probes cannot vouch for a wider one.
constexpr double kWidestBox = 0.4;
/// Probes are held to this share of the tolerance, which leaves room for the points between them.
constexpr double kProbeShare = 0.7;
/// Basis rows are observed with this share of the tolerance as noise, to keep the factor sound.
constexpr double kBasisNoiseShare = 0.1;
constexpr Bounds kNowhere{INFINITY, -INFINITY};

/// One GP's features at each step of the plan in one sample; NaN where the rollout did not get.
using Path = std::vector<double>;

/// For each GP, for each sample.
std::vector<std::vector<Path>> trace_paths(Simulator& pilot, const backend::Case& samples) {
  const Plan& plan = pilot.plan();
  std::vector<std::vector<Path>> paths(plan.gps.size(), std::vector<Path>(samples.count));
  pilot.trace({{samples}}, [&](std::int64_t sample, const Trace& trace) {
    for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
      Path& path = paths[gp][sample];
      const int width = plan.gps[gp].features;
      path.assign(static_cast<std::size_t>(plan.step_count()) * width, NAN);
      for (const Rollout& task : trace.tasks) {
        for (int step = 0; step < task.last_step(); ++step) {
          std::ranges::copy(task.features(step, gp),
                            kernels::strided(path.data(), task.task().first_step + step, width));
        }
      }
    }
  });
  return paths;
}

const Process& process_of(const Plan& plan, const Processes& plant, int gp) {
  return plant.empty() ? plan.process(gp) : *plant[gp];
}

/// Up to `count` points, each in another box.
Matrix points_in_boxes(const std::vector<double>& boxes, int width, int count) {
  numeric::Random random(0, 0);
  std::vector<double> points;
  for (const int step : random.choose(count, static_cast<int>(boxes.size()) / (2 * width))) {
    const double* box = kernels::strided(boxes.data(), step, kernels::Offset{2} * width);
    for (int feature = 0; feature < width && box[0] <= box[width]; ++feature) {
      points.push_back(std::lerp(box[feature], box[width + feature], random.uniform()));
    }
  }
  return Matrix::from_rows(points, width);
}

class GpBasisBuilder {
 public:
  GpBasisBuilder(const Plan& plan, const Process& process, int gp, const BasisOptions& options)
      : kernel_(process.kernel),
        steps_(plan.step_count()),
        width_(plan.gps[gp].features),
        random_(0, gp),
        wanted_(options.loose_tolerance.value_or(step_tolerance(plan)) * process.noise_variance),
        basis_{.noise_variance = std::max(kBasisNoiseShare * wanted_, process.least_variance)},
        pivots_(process, basis_.noise_variance, options.max_points) {
    basis_.tolerance = basis_.noise_variance / kBasisNoiseShare;

    // Near the noise floor, rounding keeps the basis from being as fine as it should. What that can add up
    // to over all steps goes into each step's noise, which errs towards caution.
    if (!options.loose_tolerance) basis_.added_noise = std::max(0.0, basis_.tolerance - wanted_) * plan.draw_count();
  }

  GpBasis build(const std::vector<Path>& paths) {
    for (int step = 0; step < steps_; ++step) add_box(paths, step);
    const bool is_nominal = paths.size() == 1;
    if (!is_nominal) cover_boxes(Probe::kCorner, kCorners);
    // Points inside, afresh until a set of them needs no more rows: a rough kernel has peaks of
    // variance all over a box.
    const int inside = is_nominal ? 1 : std::max(2, kLeastProbes / steps_);
    for (int round = 0, before = -1; round < kMaxRounds && pivots_.points().rows() > before; ++round) {
      before = pivots_.points().rows();
      cover_boxes(Probe::kInside, inside);
    }
    basis_.points = pivots_.points();
    return std::move(basis_);
  }

 private:
  enum class Probe : std::uint8_t { kCorner, kInside };

  void add_box(const std::vector<Path>& paths, int step) {
    basis_.set_box(step, width_, kNowhere);
    double* box = kernels::strided(basis_.boxes.data(), step, kernels::Offset{2} * width_);
    for (int feature = 0; feature < width_; ++feature) {
      std::vector<double> values;
      for (const Path& path : paths) {
        const double value = kernels::strided(path.data(), step, width_)[feature];
        if (!std::isnan(value)) values.push_back(value);
      }
      if (values.empty()) return;
      const double centre = numeric::quantile(values, 0.5);
      const double reach = std::min(kBoxReach * (numeric::quantile(values, 0.9) - numeric::quantile(values, 0.1)),
                                    kWidestBox * kernel_.shortest_lengthscale(feature));
      // The slack keeps a fixed value inside its box on a device that rounds differently.
      const double slack = 1e-12 * std::fabs(centre);
      box[feature] = centre - reach - slack;
      box[width_ + feature] = centre + reach + slack;
    }
  }

  /// Adds rows until `count` probes in each box are covered, and empties the boxes where that fails.
  void cover_boxes(Probe kind, int count) {
    std::vector<double> probes;
    std::vector<int> steps;
    for (int step = 0; step < steps_; ++step) {
      const double* box = kernels::strided(basis_.boxes.data(), step, kernels::Offset{2} * width_);
      for (int probe = 0; probe < count && box[0] <= box[width_]; ++probe) {
        for (int feature = 0; feature < width_; ++feature) {
          double share = random_.uniform();
          if (kind == Probe::kCorner) share = feature < 2 ? (probe >> feature) % 2 : std::round(share);
          probes.push_back(std::lerp(box[feature], box[width_ + feature], share));
        }
        steps.push_back(step);
      }
    }
    for (const int probe : pivots_.cover(Matrix::from_rows(probes, width_), kProbeShare * basis_.tolerance)) {
      basis_.set_box(steps[probe], width_, kNowhere);
    }
  }

  const Kernel& kernel_;
  int steps_;
  int width_;
  numeric::Random random_;
  double wanted_;
  GpBasis basis_;
  PivotSet pivots_;
};

}  // namespace

std::shared_ptr<const Basis> adapt_basis(const Plan& plan, Basis basis, const Processes& plant) {
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    if (plant[gp] == plan.processes[gp]) continue;
    const Process& process = *plant[gp];
    GpBasis& own = basis.gps[gp];
    own.noise_variance =
        std::max(std::min(own.noise_variance, kBasisNoiseShare * process.noise_variance), process.least_variance);
    const Matrix probes = points_in_boxes(own.boxes, plan.gps[gp].features, kAdaptingProbes);
    own.added_noise = numeric::mean(process.observing(own.points, own.noise_variance).predict(probes).variance);
    own.tolerance = std::max(own.noise_variance / kBasisNoiseShare, kAdaptedTolerance * own.added_noise);
  }
  return std::make_shared<Basis>(std::move(basis));
}

std::shared_ptr<const Basis> build_basis(Simulator& pilot, const Design& design, const BasisOptions& options) {
  const Plan& plan = pilot.plan();
  Basis basis{.known_to_controller = options.known_to_controller};
  // The nominal rollouts give a first basis, under which pilots spread out about as real samples do.
  for (int round = 0; round < 2; ++round) {
    const std::vector<std::vector<Path>> paths =
        trace_paths(pilot, {.design = design,
                            .first = sample_number(round == 0 ? Stream::kNominal : Stream::kPilot, 0),
                            .count = round == 0 ? 1 : kPilotSamples,
                            .basis = trusting(plan, basis),
                            .plant = options.plant});
    basis.gps.resize(plan.gps.size());
    pilot.threads().for_each(plan.sizes.gp_count, [&](std::int64_t gp, int /*worker*/) {
      basis.gps[gp] =
          GpBasisBuilder(plan, process_of(plan, options.plant, static_cast<int>(gp)), static_cast<int>(gp), options)
              .build(paths[gp]);
    });
  }
  return options.known_to_controller ? trusting(plan, std::move(basis)) : std::make_shared<Basis>(std::move(basis));
}

VarianceError measure_error(Simulator& pilot, backend::Case samples) {
  const Plan& plan = pilot.plan();
  samples.first = sample_number(Stream::kPilot, kPilotSamples);
  samples.count = kErrorSamples;
  const auto paths = trace_paths(pilot, samples);
  std::vector<double> errors;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const GpBasis& own = samples.basis->gps[gp];
    const int width = plan.gps[gp].features;
    std::vector<double> covered;
    for (const Path& path : paths[gp]) {
      for (int step = 0; step < plan.step_count(); ++step) {
        const double* point = kernels::strided(path.data(), step, width);
        const double* box = kernels::strided(own.boxes.data(), step, kernels::Offset{2} * width);
        const bool inside = std::equal(point, point + width, box, std::greater_equal{}) &&
                            std::equal(point, point + width, box + width, std::less_equal{});
        if (inside) covered.insert(covered.end(), point, point + width);
      }
    }
    const Process& process = process_of(plan, samples.plant, gp);
    const Process given =
        plan.after_measuring(gp, process, samples.design.points()).observing(own.points, own.noise_variance);
    for (const double variance : given.predict(Matrix::from_rows(covered, width)).variance) {
      errors.push_back(variance / (given.noise_variance + own.added_noise));
    }
  }
  return {numeric::mean(errors), errors.empty() ? 0 : std::ranges::max(errors)};
}

}  // namespace dsml::engine
