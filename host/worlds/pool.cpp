#include "host/worlds/pool.hpp"

#include <utility>

#include "host/gp/pivots.hpp"
#include "host/numeric/dense.hpp"
#include "host/plant/validate.hpp"

namespace dsml::engine {
namespace {

using backend::GpTables;
using kernels::Grid;
using kernels::kMostTableFeatures;

/// So many worlds fail at the target: of those that are trained on, and of those that screen.
constexpr double kTrainedFailures = 30;
constexpr double kScreenedFailures = 50;
constexpr double kFewestWorlds = 1000;
constexpr double kMostWorlds = 200'000;
/// Of the worlds that delta calls for. With fewer in its memory, a pool would be no guide.
constexpr double kLeastShareOfWorlds = 0.1;
constexpr double kKernelFailures = 2;
constexpr Bounds kKernels{96, 400};
constexpr int kWorldsAtOnce = 64;

constexpr int kPilots = 24;
constexpr int kMostProbes = 1500;
constexpr double kBoxMargin = 0.1;
constexpr int kMostNodes = 2600;
constexpr int kEnoughNodesOfLine = 400;
/// In lengthscales.
constexpr double kFinestSpacing = 0.25;
constexpr double kFinestSpacingOfLine = 0.06;
constexpr double kCoarsestSpacing = 0.8;
constexpr int kCheckedProbes = 48;
/// What interpolation may miss of g: this share of w's variance, or that of the variance which the logs leave.
constexpr double kMostErrorOfNoise = 1;
constexpr double kMostErrorOfDoubt = 3e-3;
/// Of a value in floats, after a few operations.
constexpr double kFloatError = 1e-6;

/// g is drawn at pivots, until they leave this share of w's variance: first along the paths, then over the grid.
constexpr double kOpenShare = 0.1;
constexpr int kPathPivots = 160;
constexpr int kGridPivots = 100;
constexpr int kOpenProbes = 48;

constexpr std::uint64_t kWorldSequence = 1U << 26U;

bool can_tabulate(const Plan& plan) {
  return plan.sizes.draws_unknown && !plan.joint && plan.experiments.empty() && plan.sizes.gp_count > 0 &&
         plan.sizes.max_features <= kMostTableFeatures && !plan.has_instruction(kernels::Op::kCall);
}

/// Where each GP is read in some samples, up to their first violation. None if floats cannot hold the states.
std::optional<std::vector<Matrix>> find_probes(const Sampling& sampling) {
  const Plan& plan = sampling.plan();
  std::vector<Rollout> rollouts = sampling.pilot.nominal();
  const std::size_t nominal = rollouts.size();
  rollouts.resize(nominal * (1 + kPilots));
  const backend::Case pilots{
      .first = kernels::sample_number(kernels::Stream::kPilot, 1U << 22U),
      .count = kPilots,
      .basis = trusting(plan, *build_basis(sampling.pilot, {}, {.loose_tolerance = 1, .max_points = 64}))};
  sampling.pilot.trace({{pilots}}, [&](std::int64_t sample, const Trace& trace) {
    std::ranges::copy(trace.kept().tasks, rollouts.begin() + static_cast<std::ptrdiff_t>((sample + 1) * nominal));
  });
  std::vector<std::vector<double>> seen(plan.gps.size());
  for (std::size_t index = 0; const Rollout& rollout : rollouts) {
    const bool is_nominal = index++ < nominal;
    for (int step = 0; step <= rollout.last_step(); ++step) {
      const std::vector<double> row = rollout.row(step);
      const auto values = std::span(row).subspan(plan.sizes.state_count + plan.sizes.input_count);
      if (!is_nominal && std::ranges::any_of(values, [](double value) { return value > 0; })) break;
      for (int gp = 0; gp < std::ssize(seen); ++gp) {
        std::vector<std::vector<double>> points = rollout.queries(step, gp);
        points.push_back(rollout.features(step, gp));
        for (const std::vector<double>& point : points) {
          if (std::ranges::all_of(point, kernels::is_tame)) seen[gp].insert(seen[gp].end(), point.begin(), point.end());
        }
      }
      for (int constraint = 0; is_nominal && constraint < std::ssize(values); ++constraint) {
        const auto [low, high] = std::ranges::minmax(std::span(row).first(plan.sizes.state_count));
        if (!(kFloatError * std::max(-low, high) * plan.view().constraint_scale(rollout.task(), constraint, step) <
              0.01))
          return std::nullopt;
      }
    }
  }
  std::vector<Matrix> probes;
  for (int gp = 0; gp < std::ssize(seen); ++gp) {
    if (seen[gp].empty()) return std::nullopt;
    probes.push_back(Matrix::from_rows(seen[gp], plan.gps[gp].features));
  }
  return probes;
}

std::vector<float> in_floats(const std::vector<double>& values) {
  constexpr double kLargest = 1e30;
  std::vector<float> rounded(values.size());
  std::ranges::transform(values, rounded.begin(),
                         [=](double value) { return static_cast<float>(std::clamp(value, -kLargest, kLargest)); });
  return rounded;
}

Matrix some_of(const Matrix& points, int count) {
  return points.select_rows(numeric::Random(0, 0).choose(count, points.rows()));
}

Matrix nodes_of(const Grid& grid) {
  Matrix all(grid.size, grid.features);
  for (int node = 0; node < grid.size; ++node) {
    for (int axis = 0, rest = node; axis < grid.features; rest /= grid.cells[axis++] + 3)
      all(node, axis) = grid.low[axis] + (((rest % (grid.cells[axis] + 3)) - 1.0) / grid.density[axis]);
  }
  return all;
}

/// The finest that has room.
std::optional<Grid> lay_grid(const Plan& plan, int gp, const Matrix& probes, const std::vector<Bounds>& reach) {
  std::vector<Bounds> box;
  for (int axis = 0; axis < probes.columns(); ++axis) {
    const auto [low, high] = std::ranges::minmax(probes.column(axis));
    const double margin = kBoxMargin * std::max(high - low, plan.coordinate_scales[plan.gps[gp].coordinate[axis]]);
    const Bounds points = reach[plan.gps[gp].coordinate[axis]];
    box.push_back({std::min(low - margin, points.low), std::max(high + margin, points.high)});
  }
  for (int attempt = 0;; ++attempt) {
    const double spacing = (box.size() == 1 ? kFinestSpacingOfLine : kFinestSpacing) * std::pow(1.05, attempt);
    if (spacing > kCoarsestSpacing) return std::nullopt;
    std::vector<int> cells;
    double nodes = 1;
    for (int axis = 0; const auto [low, high] : box) {
      const double wanted = (high - low) / (spacing * plan.process(gp).kernel.shortest_lengthscale(axis++));
      nodes *= 3 + cells.emplace_back(static_cast<int>(std::clamp<double>(std::ceil(wanted), 1, kMostNodes)));
    }
    if (nodes > (box.size() == 1 && spacing < kFinestSpacing ? kEnoughNodesOfLine : kMostNodes)) continue;
    Grid grid{static_cast<int>(box.size()), static_cast<int>(nodes), {}, {}, {}};
    for (int axis = 0; axis < grid.features; ++axis) {
      grid.cells[axis] = cells[axis];
      grid.low[axis] = static_cast<float>(box[axis].low);
      grid.density[axis] = static_cast<float>(cells[axis] / (box[axis].high - box[axis].low));
    }
    return grid;
  }
}

/// Compares g at some probes with its interpolant, under the controller's posterior. It is 1 where that will just do.
double interpolation_error(const Grid& grid, const Process& process, const Matrix& probes) {
  const Matrix nodes = nodes_of(grid);
  const Matrix checked = some_of(probes, kCheckedProbes);
  std::vector<double> excesses;
  for (int probe = 0; probe < checked.rows(); ++probe) {
    std::vector<int> around;
    std::vector<double> weights = {-1};
    kernels::with_features(grid, [&](auto count) {
      const typename decltype(count)::Place at(grid,
                                               [&](int axis) { return static_cast<float>(checked(probe, axis)); });
      at.for_each_row([&](int first, float weight) {
        for (int place = 0; place < 4; ++place) {
          around.push_back(first + place);
          weights.push_back(weight * at.along()[place]);
        }
      });
    });
    const Matrix covariance =
        process.covariance(checked.select_rows(std::array{probe}).stacked_on(nodes.select_rows(around)));
    double error = std::pow(kFloatError * process.means(checked.select_rows(std::array{probe}))[0], 2);
    for (int row = 0; row < covariance.rows(); ++row) {
      for (int column = 0; column <= row; ++column)
        error += (column < row ? 2 : 1) * weights[row] * weights[column] * covariance(row, column);
    }
    excesses.push_back(error /
                       std::max(kMostErrorOfNoise * process.noise_variance, kMostErrorOfDoubt * covariance(0, 0)));
  }
  return numeric::quantile(excesses, 0.75);
}

/// A rough kernel needs more nodes than its lengthscales say. They go along the axis where they help most.
std::optional<Grid> refine(Grid grid, const Process& process, const Matrix& probes) {
  for (double error = interpolation_error(grid, process, probes); !(error <= 1);) {
    std::optional<Grid> best;
    for (int axis = 0; axis < grid.features; ++axis) {
      Grid finer = grid;
      finer.cells[axis] += (grid.cells[axis] + 1) / 2;
      finer.density[axis] *= static_cast<float>(finer.cells[axis]) / static_cast<float>(grid.cells[axis]);
      finer.size = grid.size / (grid.cells[axis] + 3) * (finer.cells[axis] + 3);
      const double left = finer.size > kMostNodes ? INFINITY : interpolation_error(finer, process, probes);
      if (!(left < error)) continue;
      error = left;
      best = finer;
    }
    if (!best) return std::nullopt;
    grid = *best;
  }
  return grid;
}

/// Gives the covariance.
std::vector<float> tabulate_controller(const Process& process, GpTables& tables) {
  const Matrix nodes = nodes_of(tables.grid);
  for (const double mean : process.means(nodes)) tables.mean.push_back(static_cast<float>(mean));
  const Matrix covariance = process.covariance(nodes);
  const std::size_t size = nodes.rows();
  std::vector<float> pairs(size * size);
  for (int column = 0; column < nodes.rows(); ++column) {
    for (int row = column; row < nodes.rows(); ++row)
      pairs[(column * size) + row] = pairs[(row * size) + column] = static_cast<float>(covariance(row, column));
  }
  return pairs;
}

Matrix choose_pivots(const Process& process, const Matrix& probes, const Matrix& nodes) {
  const double open = kOpenShare * process.noise_variance;
  PivotSet along(process, open, kPathPivots);
  along.cover(some_of(probes, kMostProbes), open);
  PivotSet around(along.process(), open, kGridPivots);
  around.cover(nodes, open);
  return along.points().stacked_on(around.points());
}

/// Draws tables of g under one kernel.
class TableMaker {
 public:
  TableMaker(const Process& given, const Matrix& pivots, const Matrix& nodes, const Matrix& probes)
      : logged_(given.data.rows()),
        process_(given.observing(pivots, kOpenShare * given.noise_variance)),
        between_(given.kernel.between(process_.data.points, nodes)),
        step_noise_(
            std::sqrt(given.noise_variance + numeric::mean(process_.predict(some_of(probes, kOpenProbes)).variance))) {}

  void draw(std::span<const int> worlds, int gp, backend::WorldTables& all) const {
    GpTables& tables = all.gps[gp];
    const auto count = static_cast<int>(worlds.size());
    Matrix weights(process_.data.rows(), count);
    for (int place = 0; place < count; ++place) {
      std::copy_n(process_.innovations.data(), logged_, weights.column(place).data());
      std::copy_n(&all.normals[kernels::first_normal(worlds[place], kernels::kTableNormals, gp)],
                  weights.rows() - logged_, weights.column(place).data() + logged_);
    }
    numeric::solve_lower_transposed(process_.factor, weights);
    Matrix values(between_.columns(), count);
    numeric::add_product(1, between_, weights, values);
    for (int place = 0; place < count; ++place) {
      std::ranges::transform(values.column(place), kernels::strided(tables.draws.data(), worlds[place], values.rows()),
                             [](double value) { return static_cast<float>(value); });
      tables.step_noises[worlds[place]] = static_cast<float>(step_noise_);
    }
  }

 private:
  int logged_;
  Process process_;
  Matrix between_;
  double step_noise_;
};

}  // namespace

std::unique_ptr<WorldPool> WorldPool::make(const Sampling& sampling, const PoolOrder& order) {
  const Plan& plan = sampling.plan();
  if (!can_tabulate(plan)) return nullptr;
  const std::optional<std::vector<Matrix>> probes = find_probes(sampling);
  if (!probes) return nullptr;
  std::unique_ptr<WorldPool> pool(new WorldPool(sampling));
  double room = sampling.pool_bytes / sizeof(float);
  double each = 0;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    std::optional<Grid> grid = lay_grid(plan, gp, (*probes)[gp], order.reach);
    if (grid) grid = refine(*grid, plan.process(gp), (*probes)[gp]);
    if (!grid) return nullptr;
    pool->tables_->gps.push_back({*grid});
    room -= std::pow(grid->size, 2);
    each += grid->size + 1;
  }
  const double wanted = std::max(kFewestWorlds, (kTrainedFailures + kScreenedFailures) / order.delta);
  pool->size_ = static_cast<int>(std::max(0.0, std::min({wanted, kMostWorlds, room / each})));
  if (pool->size_ < kLeastShareOfWorlds * wanted) return nullptr;
  pool->trained_ = static_cast<int>(pool->size_ * kTrainedFailures / (kTrainedFailures + kScreenedFailures));
  pool->draw(sampling, *probes, order);
  return pool;
}

void WorldPool::draw(const Sampling& sampling, const std::vector<Matrix>& probes, const PoolOrder& order) {
  numeric::Random random(pilot_.seed(), kWorldSequence + order.number);
  std::vector<GpTables>& gps = tables_->gps;
  tables_->normals.resize(
      kernels::kWorldNormals +
      std::max({plan().sizes.max_horizon, plan().sizes.max_carried, kMaxPoints, kPathPivots + kGridPivots}) + 1);
  for (float& normal : tables_->normals) normal = static_cast<float>(random.normal());
  tables_->reals = in_floats(plan().reals);
  tables_->objects = in_floats(plan().functions.objects);
  covariances_.resize(gps.size());
  std::vector<Matrix> pivots(gps.size());
  threads().for_each(std::ssize(gps), [&](std::int64_t gp, int /*worker*/) {
    GpTables& own = gps[gp];
    covariances_[gp] = tabulate_controller(*plan().processes[gp], own);
    pivots[gp] = choose_pivots(*plan().processes[gp], probes[gp], nodes_of(own.grid));
    own.draws.resize(static_cast<std::size_t>(size_) * own.grid.size);
    own.step_noises.resize(size_);
  });

  const auto draw_every = [&](const TableMaker& maker, int gp, int first, int end, int stride) {
    std::vector<int> worlds;
    for (int world = first; world < end; world += stride) {
      worlds.push_back(world);
      if (worlds.size() == kWorldsAtOnce || world + stride >= end) maker.draw(std::exchange(worlds, {}), gp, *tables_);
    }
  };
  std::vector<Processes> drawn;
  if (sampling.plants.varies()) {
    kernels_ = static_cast<int>(std::clamp(kKernelFailures / order.delta, kKernels.low, kKernels.high));
    drawn = KernelStream(sampling.plants, kernels::Stream::kSearch, order.number).draw(0, kernels_, threads());
  }
  for (int gp = 0; gp < std::ssize(gps); ++gp) {
    const Matrix nodes = nodes_of(gps[gp].grid);
    if (sampling.plants.chains.contains(gp)) {
      threads().for_each(kernels_, [&](std::int64_t kernel, int /*worker*/) {
        draw_every({*drawn[kernel][gp], pivots[gp], nodes, probes[gp]}, gp, static_cast<int>(kernel), size_, kernels_);
      });
      continue;
    }
    const TableMaker maker(plan().process(gp), pivots[gp], nodes, probes[gp]);
    threads().for_each((size_ + kWorldsAtOnce - 1) / kWorldsAtOnce, [&](std::int64_t part, int /*worker*/) {
      const int first = static_cast<int>(part) * kWorldsAtOnce;
      draw_every(maker, gp, first, std::min(size_, first + kWorldsAtOnce), 1);
    });
  }
}

double WorldPool::dependence(int worlds) const {
  return kernels_ == 0 ? 1 : typical_dependence(std::max(1, worlds / kernels_));
}

}  // namespace dsml::engine
