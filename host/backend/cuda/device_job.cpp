#include "host/backend/cuda/device_job.hpp"

#include <bit>

#include "host/backend/cpu/run_lists.hpp"

namespace dsml::backend {
namespace {

constexpr int kPrepareLanes = 128;
constexpr int kPrepareBlocksPerMultiprocessor = 8;
/// Padding a small matrix costs less than another batch.
constexpr unsigned kLeastBatchWidth = 16;

}  // namespace

DeviceJob::DeviceJob(const Plan& plan, const Request& job, const JobLayout& shape, const ResidentStore& store,
                     const Jitters& jitters, DeviceArena& inputs, DeviceArena& work)
    : plan_(plan), job_(job), tally_size_(shape.job.layout.tally_size) {
  std::map<BatchKey, std::vector<const RowsRecipe*>> batches;
  for (const Case& own : job.cases) {
    for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
      const GpRecipe needs(plan, own, gp);
      for (const std::optional<RowsRecipe>& recipe : {needs.plant, needs.controller}) {
        if (!recipe || rows_.contains(*recipe)) continue;
        const unsigned width = std::max<unsigned>(kLeastBatchWidth, recipe->added_rows(plan));
        batches[{recipe->process->data.rows(), std::bit_width(width - 1)}].push_back(
            &rows_.try_emplace(*recipe).first->first);
      }
    }
  }
  totals_ = work.take<kernels::Count>(result_counts());
  for (const auto& batch : batches) place_batch(batch.second, store, jitters, inputs, work);
  placed_extensions_ = inputs.put(extensions_);
  gp_layouts_ = inputs.put(shape.gps);
  place_cases(shape, store, inputs);
}

std::int64_t DeviceJob::result_counts() const {
  return (std::ssize(job_.cases) * tally_size_) + ((std::ssize(rows_) + 1) / 2);
}

void DeviceJob::place_batch(const std::vector<const RowsRecipe*>& recipes, const ResidentStore& store,
                            const Jitters& jitters, DeviceArena& inputs, DeviceArena& work) {
  ExtensionBatch batch{};
  batch.count = static_cast<int>(recipes.size());
  batch.data_rows = recipes.front()->process->data.rows();
  for (const RowsRecipe* recipe : recipes) batch.width = std::max(batch.width, recipe->added_rows(plan_));
  if (totals_ != nullptr) {
    batch.failures = reinterpret_cast<int*>(totals_ + (std::ssize(job_.cases) * tally_size_)) + order_.size();
  }
  std::vector<const double*> data_factors;
  std::vector<double*> crosses;
  std::vector<double*> corners;
  for (const RowsRecipe* recipe : recipes) {
    const ResidentProcess& given = store.at(recipe->process);
    const numeric::Matrix design = plan_.features(recipe->gp, recipe->design);
    const double jitter = jitters.contains(*recipe) ? jitters.at(*recipe) : 0;
    std::vector<double> noises = plan_.measurement_variances(recipe->gp, *recipe->process, recipe->design);
    for (double& noise : noises) noise += jitter;
    const int rows = recipe->rows(plan_);
    const int stride = kernels::round_up(rows, 4);
    const kernels::Extension& made = extensions_.emplace_back(kernels::Extension{
        .kernel = given.kernel,
        .data = given.points,
        .design = {inputs.put(design.data(), std::int64_t{design.rows()} * design.columns()), design.rows()},
        .basis = recipe->basis ? store.at(recipe->basis, recipe->gp).points : kernels::Points{},
        .data_rows = batch.data_rows,
        .design_rows = design.rows(),
        .basis_rows = recipe->basis_rows(),
        .design_noises = inputs.put(noises),
        .basis_noise = (recipe->basis ? recipe->basis->gps[recipe->gp].noise_variance : 0) + jitter,
        .data_factor = given.factor,
        .width = batch.width,
        .cross = work.take<double>(std::int64_t{batch.data_rows} * batch.width),
        .corner = work.take<double>(std::int64_t{batch.width} * batch.width),
        .stride = stride,
        .points = work.take<double>(std::int64_t{stride} * given.kernel.features),
        .factor = work.take<double>(kernels::factor_size(rows)),
        .inverse_pivots = work.take<double>(rows)});
    rows_.at(*recipe) = {given.kernel,          recipe->process->noise_variance,
                         batch.data_rows,       rows,
                         {made.points, stride}, made.factor,
                         made.inverse_pivots,   given.targets,
                         given.innovations,     recipe->process->drawn_rows};
    order_.push_back(recipe);
    data_factors.push_back(made.data_factor);
    crosses.push_back(made.cross);
    corners.push_back(made.corner);
  }
  batch.data_factors = inputs.put(data_factors);
  batch.crosses = inputs.put(crosses);
  batch.corners = inputs.put(corners);
  if (batch.width > 0) batches_.push_back(batch);
}

void DeviceJob::place_cases(const JobLayout& shape, const ResidentStore& store, DeviceArena& inputs) {
  const auto find = [&](const std::optional<RowsRecipe>& recipe) { return recipe ? &rows_.at(*recipe) : nullptr; };
  RunLists run_lists(plan_, shape);
  std::vector<kernels::Case> cases;
  std::int64_t position = 0;
  for (const Case& own : job_.cases) {
    std::vector<kernels::GpCase> gps;
    for (int gp = 0; gp < plan_.sizes.gp_count; ++gp) {
      const GpRecipe needs(plan_, own, gp);
      const DesignFacts facts(plan_, own.design.points(), gp, job_.gradient);
      gps.push_back(make_gp_case(own, gp, find(needs.plant), find(needs.controller),
                                 own.basis ? store.at(own.basis, gp).boxes : nullptr,
                                 needs.plant ? nullptr : inputs.put(facts.truths),
                                 facts.noise_slopes.empty() ? nullptr : inputs.put(facts.noise_slopes)));
    }
    const auto place = [&](const auto& values) { return inputs.put(values); };
    kernels::Case& made = cases.emplace_back(make_case(plan_, own, position, place));
    made.runs = run_lists.find(own, gp_layouts_, place);
    made.gps = place(gps);
    position += own.count;
  }
  cases_ = inputs.put(cases);
}

void DeviceJob::prepare(Device& device, int multiprocessors) const {
  device.fill_zero(totals_, result_counts() * std::int64_t{sizeof(kernels::Count)});
  if (extensions_.empty()) return;
  const auto count = static_cast<int>(extensions_.size());
  const int room = kPrepareBlocksPerMultiprocessor * multiprocessors;
  const auto run = [&](kernels::Stage stage, int columns) {
    const int parts = std::clamp(room / count, 1, std::max(1, columns));
    device.prepare({std::min(room, count * parts), kPrepareLanes, kernels::kPrepareSharedBytes},
                   {stage, placed_extensions_, count, parts});
  };
  run(kernels::Stage::kPlacePoints, plan_.sizes.max_features);
  if (!batches_.empty()) run(kernels::Stage::kAssemble, batches_.back().width);
  for (const ExtensionBatch& batch : batches_) device.extend_factors(batch);
  run(kernels::Stage::kPack, extensions_.back().rows());
}

std::optional<std::vector<Tally>> DeviceJob::collect(Device& device, Jitters& jitters) const {
  std::vector<kernels::Count> results(result_counts());
  device.download(totals_, std::ssize(results) * std::int64_t{sizeof(kernels::Count)}, results.data());
  std::vector<int> failures(order_.size() + 1);
  std::memcpy(failures.data(), kernels::strided(results.data(), std::ssize(job_.cases), tally_size_),
              order_.size() * sizeof(int));
  if (std::ranges::any_of(failures, std::identity{})) {
    for (std::size_t index = 0; index < order_.size(); ++index) {
      if (failures[index] == 0) continue;
      double& jitter = jitters[*order_[index]];
      jitter = (10 * jitter) + order_[index]->process->least_variance;
    }
    return std::nullopt;
  }
  std::vector<Tally> tallies = empty_tallies(plan_, job_);
  for (int place = 0; place < std::ssize(tallies); ++place) {
    std::vector<kernels::Count>& counts = tallies[place].counts();
    std::copy_n(kernels::strided(results.data(), place, tally_size_), counts.size(), counts.begin());
    if (tallies[place].samples() != job_.cases[place].count) {
      throw Error(fmt::format("the GPU reported {} samples of {}", tallies[place].samples(), job_.cases[place].count));
    }
  }
  return tallies;
}

}  // namespace dsml::backend
