#include "host/report/tables.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "host/gp/kernel.hpp"
#include "host/report/wording.hpp"

namespace dsml::report {

Rows location_rows(const Design& design, const std::vector<Estimate>& without_point) {
  const bool has_worth = without_point.size() == design.points.size();
  Rows rows = {{words_for(design).item}};
  for (const auto& column : label_columns(design)) rows[0].push_back(column.first);
  for (const std::string& name : design.features)
    rows[0].push_back(std::ranges::count(design.free, name) > 0 ? name + " (free)" : name);
  rows[0].insert(rows[0].end(), design.other_columns.begin(), design.other_columns.end());
  if (has_worth) rows[0].emplace_back("success without it");
  for (std::size_t point = 0; point < design.points.size(); ++point) {
    std::vector<std::string>& row = rows.emplace_back(1, std::to_string(point + 1));
    for (const auto& column : label_columns(design)) row.push_back(column.second[point]);
    for (const double value : design.points[point])
      row.push_back(std::isnan(value) ? "" : fmt::format("{:.10g}", value));
    if (!design.other_columns.empty()) std::ranges::copy(design.other_cells[point], std::back_inserter(row));
    if (has_worth) row.push_back(fmt::format("{:.2f}", without_point[point].probability));
  }
  return rows;
}

Rows task_rows(const Estimate& estimate) {
  Rows rows = {{"task", "success", "constraint", "holds", "margin"}};
  for (const TaskOutcome& task : estimate.tasks) {
    for (const ConstraintOutcome& constraint : task.constraints) {
      const bool is_first = &constraint == task.constraints.data();
      rows.push_back({is_first ? task.name : "", is_first ? probability_text(task.probability, estimate.samples) : "",
                      constraint_label(constraint.text, constraint.window),
                      probability_text(constraint.probability, estimate.samples),
                      constraint.margin ? fmt::format("{:.3g}", *constraint.margin) : "-"});
    }
  }
  return rows;
}

Rows safety_rows(const std::optional<Estimate>& safety) {
  Rows rows = task_rows(safety.value_or(Estimate{}));
  rows[0] = {"run", "safe", "limit", "holds", "margin"};
  return rows;
}

Rows history_rows(const Selection& selection) {
  Rows rows = {{words_for(selection.design).item + std::string("s"), "best success found", "samples", "from"}};
  for (const auto& [count, estimate, is_biased] : selection.history) {
    rows.push_back({std::to_string(count), probability_text(estimate.probability, estimate.samples),
                    std::to_string(estimate.samples), is_biased ? "the search, so biased upwards" : "fresh samples"});
  }
  return rows;
}

Rows validation_rows(const std::vector<StateValidation>& states) {
  Rows rows = {{"state", "steps", "model", "one-step error", "in its band", "free-run error", "in its band"}};
  for (const StateValidation& state : states) {
    for (const std::optional<Scores>& scores : {std::optional(state.model), state.linear}) {
      if (!scores) continue;
      const bool is_first = rows.back()[0] != state.name || rows.size() == 1;
      rows.push_back({state.name, std::to_string(state.rows), is_first ? "dsml" : "linear"});
      for (const Score score : {scores->one_step, scores->free_run}) {
        rows.back().push_back(std::isnan(score.rmse)   ? "-"
                              : std::isinf(score.rmse) ? "diverges"
                                                       : fmt::format("{:.3g}", score.rmse));
        rows.back().push_back(std::isnan(score.coverage) ? "-" : fmt::format("{:.0f}%", 100 * score.coverage));
      }
    }
  }
  return rows;
}

Rows parameter_rows(const std::vector<ParameterEstimate>& parameters) {
  Rows rows = {{"parameter", "estimate", "central 95%"}};
  for (const auto& [name, estimate, lower, upper] : parameters) {
    rows.push_back({name, fmt::format("{:.5g}", estimate), fmt::format("{:.5g} to {:.5g}", lower, upper)});
  }
  return rows;
}

Rows check_rows(const std::vector<StateModel>& model) {
  Rows rows = {{"g of", "kernel", "rows", "95% coverage", "worst residual", "autocorrelation"}};
  for (const StateModel& state : model) {
    if (!state.gp && !state.checks) continue;
    const char* origin = state.plausible ? ", for the controller" : ", fitted";
    std::vector<std::string> row = {
        state.name,
        state.gp ? engine::describe_kernel(*state.gp) + (state.fitted ? origin : "") : "none; its readings",
        std::to_string(state.rows),
        "-",
        "-",
        "-"};
    if (state.checks) {
      row[3] = fmt::format("{:.0f}%", 100 * state.checks->coverage);
      row[4] = fmt::format("{:+.1f} std", state.checks->worst.at(0).deviations);
      if (state.checks->autocorrelation) row[5] = fmt::format("{:+.2f}", *state.checks->autocorrelation);
    }
    rows.push_back(std::move(row));
  }
  return rows;
}

}  // namespace dsml::report
