#include "host/backend/cpu/lazy_case.hpp"

#include "host/backend/cpu/simd.hpp"

namespace dsml::backend {

const kernels::SharedRows& LazyRows::get(const Plan& plan) {
  const std::scoped_lock lock(building_);
  if (!is_built_) build(plan);
  is_built_ = true;
  return view_;
}

void LazyRows::build(const Plan& plan) {
  const engine::Process& given = *recipe_.process;
  numeric::Matrix added = plan.features(recipe_.gp, recipe_.design);
  std::vector<double> noises = plan.measurement_variances(recipe_.gp, given, recipe_.design);
  if (recipe_.basis) {
    const GpBasis& basis = recipe_.basis->gps[recipe_.gp];
    added = added.stacked_on(basis.points);
    noises.resize(added.rows(), basis.noise_variance);
  }
  const std::optional<engine::Process> extended =
      added.rows() == 0 ? std::nullopt : std::optional(given.observing(added, noises));
  const engine::Process& process = extended ? *extended : given;

  const int rows = process.data.rows();
  const int stride = kernels::round_up(rows + numeric::kPadding, numeric::kPadding);
  points_.resize(kernels::Offset{stride} * process.kernel.features);
  factor_.resize(kernels::factor_size<kLinePanel>(rows));
  inverse_pivots_.resize(stride);
  for (int feature = 0; feature < process.kernel.features; ++feature) {
    std::ranges::copy(process.data.points.column(feature), kernels::strided(points_.data(), feature, stride));
  }
  for (int row = 0; row < rows; ++row) inverse_pivots_[row] = 1 / process.factor(row, row);
  for (int first = 0; first < rows; first += kLinePanel) {
    double* panel = &factor_[kernels::panel_offset<kLinePanel>(first / kLinePanel)];
    const int end = std::min(rows, first + kLinePanel);
    for (int column = 0; column < end; ++column) {
      for (int row = std::max(first, column + 1); row < end; ++row) {
        kernels::strided(panel, column, kLinePanel)[row - first] = process.factor(row, column) * inverse_pivots_[row];
      }
    }
  }
  view_ = {given.kernel.view(),      given.noise_variance, given.data.rows(),      rows,
           {points_.data(), stride}, factor_.data(),       inverse_pivots_.data(), given.data.targets.data(),
           given.innovations.data(), given.drawn_rows};
}

LazyCase::LazyCase(const Plan& plan, const Case& own, const kernels::Runs* runs, bool wants_gradient, RowsCache& cache,
                   std::int64_t uses)
    : plan_(plan), own_(own), runs_(runs), uses_left_(uses) {
  const auto find = [&](const std::optional<RowsRecipe>& recipe) -> std::shared_ptr<LazyRows> {
    if (!recipe) return nullptr;
    std::shared_ptr<LazyRows>& rows = cache[*recipe];
    if (!rows) rows = std::make_shared<LazyRows>(*recipe);
    return rows;
  };
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const GpRecipe needs(plan, own, gp);
    gps_.push_back({find(needs.plant), find(needs.controller), {plan, own.design.points(), gp, wants_gradient}});
  }
}

const kernels::Case& LazyCase::get(int worker) {
  if (is_ready_) return view_;
  const auto count = static_cast<int>(gps_.size());
  std::vector<kernels::GpCase> joined(count);
  for (int turn = 0; turn < count; ++turn) {
    const int gp = (turn + worker) % count;
    const Gp& parts = gps_[gp];
    joined[gp] = make_gp_case(own_, gp, parts.plant ? &parts.plant->get(plan_) : nullptr,
                              parts.controller ? &parts.controller->get(plan_) : nullptr,
                              own_.basis ? own_.basis->gps[gp].boxes.data() : nullptr, parts.facts.truths.data(),
                              parts.facts.noise_slopes.empty() ? nullptr : parts.facts.noise_slopes.data());
  }
  const std::scoped_lock lock(joining_);
  if (!is_ready_) {
    joined_ = std::move(joined);
    view_ = make_case(plan_, own_, 0, [](const auto& values) { return values.data(); });
    view_.gps = joined_.data();
    view_.runs = runs_;
    is_ready_ = true;
  }
  return view_;
}

void LazyCase::finish() {
  if (--uses_left_ == 0) gps_.clear();
}

}  // namespace dsml::backend
