#include "host/studies/figures.hpp"

#include "host/design/menu.hpp"
#include "host/report/wording.hpp"
#include "host/worlds/sample_source.hpp"

namespace dsml::engine {
namespace {

using namespace report;

constexpr int kSamples = 200;
/// Dear samples are fewer.
constexpr int kFewestSamples = 64;
constexpr double kSamplesCost = 5e8;
constexpr int kMostSteps = 120;
constexpr int kMostDots = 600;
constexpr int kMapCells = 48;
constexpr int kCurveCells = 200;
constexpr int kSliceCells = 80;
constexpr std::size_t kMostSlices = 12;
constexpr int kFigureKernels = 48;
constexpr double kMargin = 0.08;
/// The width of a normal's central 95%, in standard deviations.
constexpr double kBandWidth = 3.92;
constexpr std::array kLevels = {0.01, 0.25, 0.5, 0.75, 0.99};

int step_stride(const kernels::TaskPlan& task) { return (task.horizon + kMostSteps - 1) / kMostSteps; }

Band summarise(const numeric::Matrix& values, int stride) {
  Band band;
  for (int column = 0; column < values.columns(); ++column) {
    std::vector<double> finite;
    std::ranges::copy_if(values.column(column), std::back_inserter(finite), kernels::is_tame);
    if (finite.empty()) continue;
    band.steps.push_back(column * stride);
    for (std::size_t level = 0; level < kLevels.size(); ++level) {
      band.levels[level].push_back(numeric::quantile(finite, kLevels[level]));
    }
  }
  return band;
}

/// For each task and then each run, the bands of its variables and then of its constraints.
std::vector<std::vector<Band>> trace_bands(SampleSource& source, const Design& design, int samples) {
  const Plan& plan = source.plan();
  std::vector<kernels::TaskPlan> tasks = plan.tasks;
  std::ranges::copy(plan.schedule(design).runs, std::back_inserter(tasks));
  // For each task and quantity, a row for each sample and a column for each step shown.
  std::vector<std::vector<numeric::Matrix>> values;
  values.reserve(tasks.size());
  for (const kernels::TaskPlan& task : tasks) {
    values.emplace_back(plan.sizes.state_count + plan.sizes.input_count + task.constraint_count,
                        numeric::Matrix(samples, (task.horizon / step_stride(task)) + 1));
  }

  source.focus(design);
  source.trace(design, {0, samples}, [&](std::int64_t sample, const Trace& trace) {
    for (auto own = values.begin(); const Rollout& rollout : trace.all()) {
      std::vector<numeric::Matrix>& matrices = *own++;
      for (int column = 0; column < matrices[0].columns(); ++column) {
        const std::vector<double> row = rollout.row(column * step_stride(rollout.task()));
        for (std::size_t index = 0; index < row.size(); ++index)
          matrices[index](static_cast<int>(sample), column) = row[index];
      }
    }
  });

  std::vector<std::vector<Band>> bands(values.size());
  for (std::size_t task = 0; task < tasks.size(); ++task) {
    for (const numeric::Matrix& matrix : values[task])
      bands[task].push_back(summarise(matrix, step_stride(tasks[task])));
  }
  return bands;
}

/// `before` may be empty.
void add_courses(const Plant& plant, const Task& task, std::vector<Band> before, const std::vector<Band>& after,
                 std::vector<Course>& variables, std::vector<Course>& constraints) {
  before.resize(after.size());
  std::size_t quantity = 0;
  const auto add = [&](std::vector<Course>& courses, const std::string& name) {
    courses.push_back({task.name, name, before[quantity], after[quantity]});
    ++quantity;
  };
  for (const std::string& name : plant.variables()) add(variables, name);
  for (int place = 0; place < std::ssize(task.require); ++place) {
    add(constraints, constraint_label(task.require[place], window_of(task, place)));
  }
}

class Mapper {
 public:
  Mapper(const Plant& plant, const Posterior& posterior, Simulator& simulator, const Design& design)
      : plant_(plant),
        dataset_(posterior.dataset),
        plan_(simulator.plan()),
        threads_(simulator.threads()),
        design_(design.points()) {
    for (int gp = 0; gp < plan_.sizes.gp_count; ++gp)
      mixtures_.push_back(posterior.plants.mixture(gp, kFigureKernels, threads_));
    for (const Rollout& task : simulator.nominal())
      paths_.push_back(task.path(task.last_step(), step_stride(task.task())));
    for (const Rollout& run : simulator.rehearse(design)) {
      const Locations& path = runs_.emplace_back(run.transitions());
      if (!path.empty()) design_.insert(design_.end(), path.end() - plan_.sizes.coordinate_count, path.end());
    }
    for (int coordinate = 0; coordinate < plan_.sizes.coordinate_count; ++coordinate) {
      std::vector<double> visited;
      for (const Locations& path : paths_) {
        std::ranges::copy_if(column(path, coordinate), std::back_inserter(visited), kernels::is_tame);
      }
      centre_.push_back(visited.empty() ? 0 : numeric::quantile(visited, 0.5));
    }
  }

  [[nodiscard]] Map map(const std::vector<int>& axes) const {
    Map result{.cells = axes.size() == 1 ? kCurveCells : kMapCells};
    for (const int axis : axes) {
      result.names.push_back(plant_.coordinates()[axis]);
      result.bounds.push_back(extent(axis));
    }
    add_uncertainty(axes, result);
    // Where GPs have different rows, two columns need not be of the same transitions.
    const auto is_whole = [&](const Observations& data) { return data.rows() == dataset_.rows; };
    if (gp_with(axes.front()) == gp_with(axes.back()) || std::ranges::all_of(dataset_.gps, is_whole)) {
      result.data = pair_up(data_column(axes.front()), data_column(axes.back()));
    }
    for (const Locations& path : paths_) {
      result.paths.push_back(pair_up(column(path, axes.front()), column(path, axes.back())));
    }
    for (const Locations& run : runs_)
      result.runs.push_back(pair_up(column(run, axes.front()), column(run, axes.back())));
    result.locations = pair_up(column(design_, axes.front()), column(design_, axes.back()));
    return result;
  }

  [[nodiscard]] Slice slice(int gp, int feature) const {
    const int axis = plan_.gps[gp].coordinate[feature];
    std::vector<double> positions;
    Locations line;
    for (int cell = 0; cell < kSliceCells; ++cell) {
      std::vector<double> point = centre_;
      point[axis] = positions.emplace_back(std::lerp(extent(axis).low, extent(axis).high, cell / (kSliceCells - 1.0)));
      line.insert(line.end(), point.begin(), point.end());
    }
    const numeric::Matrix points = plan_.features(gp, line);
    Slice result{plant_.part(plan_.gps[gp].part).name, plant_.coordinates()[axis], positions,
                 plan_.process(gp).means(points)};
    for (const Bounds band : central_band(mixtures_[gp], points, threads_)) {
      result.lower.push_back(band.low);
      result.upper.push_back(band.high);
    }
    return result;
  }

 private:
  [[nodiscard]] Bounds hull(int axis) const {
    std::vector<double> values = data_column(axis);
    values.push_back(centre_[axis]);
    for (const auto* paths : {&paths_, &runs_}) {
      for (const Locations& path : *paths) std::ranges::copy(column(path, axis), std::back_inserter(values));
    }
    const auto [low, high] = std::ranges::minmax(values);
    return {low - (kMargin * (high - low)), high + (kMargin * (high - low))};
  }

  [[nodiscard]] Bounds extent(int axis) const {
    const std::string& name = plant_.coordinates()[axis];
    const Bounds bounds = plant_.goal().bounds.contains(name) ? plant_.bounds(name) : hull(axis);
    const double margin = bounds.low == bounds.high ? plan_.coordinate_scales[axis] : 0;
    return {bounds.low - margin, bounds.high + margin};
  }

  [[nodiscard]] std::vector<double> column(const Locations& locations, int coordinate) const {
    std::vector<double> values(plan_.point_count(locations));
    for (int point = 0; point < std::ssize(values); ++point) values[point] = plan_.point(locations, point)[coordinate];
    return values;
  }

  [[nodiscard]] int feature_of(int gp, int coordinate) const {
    return index_of(plant_.gp(plan_.gps[gp].part).features, plant_.coordinates()[coordinate]);
  }

  [[nodiscard]] int gp_with(int coordinate) const {
    int gp = 0;
    while (feature_of(gp, coordinate) < 0) ++gp;
    return gp;
  }

  [[nodiscard]] std::vector<double> data_column(int coordinate) const {
    const int gp = gp_with(coordinate);
    const numeric::Matrix& points = dataset_.gps[gp].points;
    std::vector<double> values;
    for (const int row : numeric::Random(0, 0).choose(kMostDots, points.rows()))
      values.push_back(points(row, feature_of(gp, coordinate)));
    return values;
  }

  void add_uncertainty(const std::vector<int>& axes, Map& map) const {
    map.uncertainty.resize(axes.size() == 1 ? map.cells : map.cells * map.cells);
    Locations grid;
    for (int cell = 0; cell < std::ssize(map.uncertainty); ++cell) {
      std::vector<double> point = centre_;
      for (std::size_t axis = 0; axis < axes.size(); ++axis) {
        const int position = axis == 0 ? cell % map.cells : cell / map.cells;
        point[axes[axis]] = std::lerp(map.bounds[axis].low, map.bounds[axis].high, (position + 0.5) / map.cells);
      }
      grid.insert(grid.end(), point.begin(), point.end());
    }
    for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
      const std::vector<Bounds> band = central_band(mixtures_[gp], plan_.features(gp, grid), threads_);
      const double unit = kBandWidth * std::sqrt(plan_.process(gp).noise_variance);
      for (std::size_t cell = 0; cell < band.size(); ++cell) {
        map.uncertainty[cell] = std::max(map.uncertainty[cell], (band[cell].high - band[cell].low) / unit);
      }
    }
  }

  const Plant& plant_;
  const Dataset& dataset_;
  const Plan& plan_;
  const numeric::Threads& threads_;
  Locations design_;
  std::vector<Processes> mixtures_;
  std::vector<Locations> paths_;
  std::vector<Locations> runs_;
  std::vector<double> centre_;  ///< where the features that a map does not show are held
};

/// Every pair of up to three features; of more, enough pairs to show each once.
std::vector<std::vector<int>> choose_axes(int features) {
  if (features == 1) return {{0}};
  if (features == 3) return {{0, 1}, {0, 2}, {1, 2}};
  std::vector<std::vector<int>> pairs;
  for (int first = 0; first < features; first += 2) {
    pairs.push_back({std::min(first, features - 2), std::min(first + 1, features - 1)});
  }
  return pairs;
}

}  // namespace

Figures gather_figures(const Plant& plant, const Posterior& posterior, Simulator& simulator, const Design& design) {
  const Plan& plan = simulator.plan();
  const int features = plan.sizes.coordinate_count;
  Figures figures{kSamples, features > 2};
  const Mapper mapper(plant, posterior, simulator, design);
  // A map shows what is known of g, so it needs a GP along each axis.
  const bool has_maps = std::ranges::all_of(plant.coordinates(), [&](const std::string& name) {
    return std::ranges::any_of(plant.gp_parts(),
                               [&](int part) { return index_of(plant.gp(part).features, name) >= 0; });
  });
  for (const std::vector<int>& axes : choose_axes(has_maps ? features : 0)) figures.maps.push_back(mapper.map(axes));
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    for (int feature = 0; feature < plan.gps[gp].features && figures.slices.size() < kMostSlices; ++feature) {
      figures.slices.push_back(mapper.slice(gp, feature));
    }
  }

  SampleSource source({simulator, simulator, Sampler::kAuto, posterior.plants}, plant.goal().delta);
  source.focus({});
  figures.samples = static_cast<int>(std::clamp<double>(kSamplesCost / source.cost(), kFewestSamples, kSamples));
  const std::vector<std::vector<Band>> before = trace_bands(source, {}, figures.samples);
  const std::vector<std::vector<Band>> after = design.empty() ? before : trace_bands(source, design, figures.samples);
  std::size_t index = 0;
  for (const Task& task : plant.problem().tasks) {
    add_courses(plant, task, before[index], after[index], figures.variables, figures.constraints);
    ++index;
  }
  for (const Task& run : Menu(plant).tasks_of(design))
    add_courses(plant, run, {}, after[index++], figures.run_variables, figures.run_constraints);
  return figures;
}

}  // namespace dsml::engine
