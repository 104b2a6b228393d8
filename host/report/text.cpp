// Results for a terminal. Warnings and notes are left to the caller, for standard error.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dsml/dsml.hpp"
#include "host/backend/job_layout.hpp"
#include "host/report/csv.hpp"
#include "host/report/tables.hpp"
#include "host/report/wording.hpp"

namespace dsml {
namespace {

using report::printable;
using report::Rows;

std::size_t letter_count(const std::string& utf8) {
  return std::ranges::count_if(utf8, [](unsigned char byte) { return (byte & 0xC0U) != 0x80U; });
}

/// A blank line and aligned columns; nothing if there is only a header.
std::string table(const Rows& rows) {
  if (rows.size() < 2) return "";
  std::vector<std::size_t> widths(rows[0].size());
  for (const std::vector<std::string>& row : rows) {
    for (std::size_t column = 0; column < row.size(); ++column) {
      widths[column] = std::max(widths[column], letter_count(row[column]));
    }
  }
  std::string text = "\n";
  for (const std::vector<std::string>& row : rows) {
    for (std::size_t column = 0; column < row.size(); ++column) {
      text += fmt::format("  {:<{}}", printable(row[column]), widths[column]);
    }
    text.erase(text.find_last_not_of(' ') + 1);
    text += '\n';
  }
  return text;
}

std::string line(const std::string& text) { return text.empty() ? "" : printable(text) + "\n"; }

std::string doubt_lines(const std::vector<Doubt>& doubts, const char* prefix = "") {
  std::string text;
  for (const Doubt& doubt : doubts) text += line(prefix + report::doubt_text(doubt));
  return text;
}

std::string backend_line(const RunInfo& run) {
  const BackendChoice& backend = run.backend;
  const std::string detail = backend.device.empty() ? backend.reason : backend.device;
  return fmt::format("\nBack end: {} ({}). Seed {}.\n", backend.used, printable(detail), run.seed);
}

template <class Result>
std::string model_section(const Result& result) {
  const RunInfo& run = result.run;
  const std::string checks = table(report::parameter_rows(result.parameters)) + table(report::check_rows(result.model));
  return run.warnings.empty() ? checks
                              : fmt::format("{}\n{} warning(s) bear on this result.\n", checks, run.warnings.size());
}

std::string names(const std::vector<std::string>& list) {
  return list.empty() ? "none" : fmt::format("{}", fmt::join(list, ", "));
}

bool may_be_unchecked(const TaskRollout& rollout, std::size_t constraint, std::size_t step) {
  const auto found = rollout.windows.find(static_cast<int>(constraint));
  if (found == rollout.windows.end()) return step == 0;
  const Window& window = found->second;
  return std::cmp_less(step, window.from.value_or(1)) || (window.to && std::cmp_greater(step, *window.to));
}

}  // namespace

std::string to_text(const Inspection& result) {
  return "The problem is valid.\n" + table({{"states", names(result.states)},
                                            {"inputs", names(result.inputs)},
                                            {"unknowns", names(result.unknowns)},
                                            {"parameters", names(result.parameters)},
                                            {"outputs", names(result.outputs)},
                                            {"features", names(result.features)},
                                            {"tasks", names(result.tasks)},
                                            {"experiments", names(result.experiments)},
                                            {"earlier transitions", std::to_string(result.rows)},
                                            {"to be fitted", names(result.to_fit)}});
}

std::string to_text(const Validation& result) {
  return line("The model on " + names(result.logs) + ".") + line(report::kValidationGuide) +
         table(report::validation_rows(result.states)) + table(report::parameter_rows(result.parameters)) +
         doubt_lines(result.doubts);
}

std::string to_text(const Fit& result) {
  const char* header =
      std::ranges::any_of(result.states, &StateModel::fitted)
          ? "# The most likely values. Do not paste them into the problem file unless you know them to be right:\n"
            "# dsml takes what the file gives as certain, and allows for other kernels only in what it leaves out.\n"
          : "# The model, as the problem file gives it.\n";
  std::string text = doubt_lines(result.doubts, "# ") + header;
  for (const StateValidation& state : result.holdout) {
    text += fmt::format(
        "# on data.holdout, {} is off by {:.3g} one step ahead, and by {:.3g} in a free run, with {:.0f}% in its "
        "band\n",
        state.name, state.model.one_step.rmse, state.model.free_run.rmse, 100 * state.model.free_run.coverage);
  }
  for (const auto& [name, estimate, lower, upper] : result.parameters) {
    text +=
        fmt::format("# parameter {} = {:.5g}, with a central 95% of {:.5g} to {:.5g}\n", name, estimate, lower, upper);
  }
  for (const HiddenPath& path : result.hidden) {
    if (path.mean.empty()) continue;
    const auto [low, high] = std::ranges::minmax(path.mean);
    text += fmt::format(
        "# hidden {} goes from {:.4g} to {:.4g}, and ends at {:.4g} within {:.4g} to {:.4g}; --json has its path\n",
        path.name, low, high, path.mean.back(), path.lower.back(), path.upper.back());
  }
  return text + report::states_toml(result.states);
}

std::string to_text(const Prediction& result) {
  Design table = result.at;
  for (const StatePrediction& state : result.states) {
    table.features.insert(table.features.end(), {"mean_" + state.name, "std_" + state.name});
    for (std::size_t row = 0; row < table.points.size(); ++row) {
      table.points[row].insert(table.points[row].end(), {state.mean[row], state.std[row]});
    }
  }
  for (const StatePrediction& state : result.states) {
    if (state.lower.size() != table.points.size()) continue;
    table.features.insert(table.features.end(), {"lower_" + state.name, "upper_" + state.name});
    for (std::size_t row = 0; row < table.points.size(); ++row) {
      table.points[row].insert(table.points[row].end(), {state.lower[row], state.upper[row]});
    }
  }
  return report::locations_csv(table);
}

std::string to_text(const Evaluation& result) {
  const std::size_t count = result.design.points.size();
  std::string text =
      fmt::format("Success {} with {} new {}{}: {}\n", result.on_truth ? "on the true plant" : "under the model", count,
                  report::words_for(result.design).measurement, count == 1 ? "" : "s",
                  report::estimate_text(result.estimate, false));
  text += line(report::safety_text(result.safety, false));
  if (result.cost != static_cast<double>(count)) text += fmt::format("The design costs {:.4g}.\n", result.cost);
  text += line(report::assumption(result.estimate.kernels));
  if (result.target) text += fmt::format("The target is {:.10g}.\n", *result.target);
  return text + line(report::lowrank_caveat(result.estimate)) + table(report::task_rows(result.estimate)) +
         table(report::safety_rows(result.safety)) + model_section(result) + backend_line(result.run);
}

std::string to_text(const Rollouts& result) {
  std::string text;
  for (const TaskRollout& rollout : result.rollouts) {
    Rows rows = {{"t"}};
    rows[0].insert(rows[0].end(), result.variables.begin(), result.variables.end());
    rows[0].insert(rows[0].end(), rollout.constraints.begin(), rollout.constraints.end());
    for (const std::vector<double>& step : rollout.steps) {
      std::vector<std::string>& row = rows.emplace_back(1, std::to_string(rows.size() - 1));
      for (std::size_t column = 0; column < step.size(); ++column) {
        const bool is_constraint = column >= result.variables.size();
        if (!std::isfinite(step[column])) {
          row.emplace_back(is_constraint && may_be_unchecked(rollout, column - result.variables.size(), rows.size() - 2)
                               ? "-"
                               : "not finite");
        } else {
          row.push_back(fmt::format("{: .5g}{}", step[column], is_constraint && step[column] > 0 ? " VIOLATED" : ""));
        }
      }
    }
    text += fmt::format("Sample {}, task {}: {}\n{}\n", rollout.sample, printable(rollout.task),
                        rollout.succeeded ? "succeeds" : "fails", table(rows));
  }
  return text + "A constraint holds where its value is at most 0.\n";
}

std::string to_text(const Selection& result) {
  std::string text = line(report::headline(result)) + line(result.reason) + doubt_lines(result.doubts) +
                     line(report::next_text(result)) +
                     table(report::location_rows(result.design, result.without_point));
  if (report::is_worth_refitting(result)) text += "\n" + line(report::refit_advice(result));
  text += "\nSuccess under the model: " +
          line(report::estimate_text(result.certificate, result.status == Status::kCertified));
  text += line(report::safety_text(result.safety, result.status == Status::kCertified));
  if (result.certificate.samples > 0) text += line(report::assumption(result.certificate.kernels));
  text += line(report::lowrank_caveat(result.certificate));
  if (result.diagnosis) {
    text += "If the controller knew g: " + line(report::estimate_text(result.diagnosis->estimate, false));
  }
  return text + table(report::task_rows(result.certificate)) + table(report::safety_rows(result.safety)) +
         table(report::history_rows(result)) + (result.holdout.empty() ? "" : "\nOn the logs of data.holdout:") +
         table(report::validation_rows(result.holdout)) + model_section(result) + backend_line(result.run);
}

std::string to_text(const Comparison& result) {
  const report::ItemWords& words = report::words_for(result.methods.empty() ? Design{} : result.methods[0].design);
  const bool has_safety =
      std::ranges::any_of(result.methods, [](const MethodResult& method) { return method.safety.has_value(); });
  const bool has_costs = std::ranges::any_of(result.methods, [](const MethodResult& method) {
    return method.cost != static_cast<double>(method.design.points.size());
  });
  Rows rows = {{"method", words.item + std::string("s"), "success"}};
  if (has_safety) rows[0].emplace_back("safety");
  if (has_costs) rows[0].emplace_back("cost");
  for (const MethodResult& method : result.methods) {
    const std::string missed = has_safety ? fmt::format("not certified at {}", method.design.points.size())
                                          : fmt::format("more than {}", result.max_points);
    rows.push_back({method.name, method.n ? std::to_string(*method.n) : missed,
                    report::probability_text(method.certificate.probability, method.certificate.samples)});
    if (has_safety)
      rows.back().push_back(method.safety ? report::probability_text(method.safety->probability, method.safety->samples)
                                          : "-");
    if (has_costs) rows.back().push_back(fmt::format("{:.4g}", method.cost));
  }
  return fmt::format("{} that each method needs for a certificate of {:.10g} under the model:\n{}\n{}{}",
                     has_safety ? "Runs" : "Measurements", result.target, table(rows),
                     result.methods.empty() ? "" : line(report::assumption(result.methods[0].certificate.kernels)),
                     backend_line(result.run));
}

std::string to_text(const Campaign& result) {
  Rows rows = {{"round", "planned", "measured", "success under its model", "kernels"}};
  for (const CampaignRound& round : result.rounds) {
    rows.push_back({std::to_string(rows.size()), std::to_string(round.planned), std::to_string(round.measured),
                    fmt::format("{:.3f}", round.probability), fmt::format("{}", fmt::join(round.kernels, "; "))});
  }
  std::string mends;
  for (const std::string& mend : result.mends) mends += line("It took a mend: " + mend);
  return fmt::format("Campaign ended as {} after {} in {} round(s).\n", report::status_name(result.status),
                     report::size_text(result.measured, result.cost), result.rounds.size()) +
         mends + line(report::unsafe_runs_text(result)) + line(result.reason) + doubt_lines(result.doubts) +
         line(report::assumption(result.certificate.kernels)) + table(rows) +
         "\nSuccess on the true plant: " + line(report::estimate_text(result.simulated, false)) +
         table(report::task_rows(result.simulated)) + model_section(result) + backend_line(result.run);
}

std::string to_text(const Export& result) {
  std::string text =
      line(fmt::format("{}_step reads {} and sets {}.", result.name, names(result.readings), names(result.inputs))) +
      fmt::format("Its state takes {} bytes, and its tables about {}.\n", result.state_bytes, result.table_bytes);
  if (result.departure)
    text +=
        fmt::format("Single precision moves its inputs {:.2g} times as far as the noise does.\n", *result.departure);
  for (const std::filesystem::path& path : result.files) text += line("Wrote " + path.string());
  return text;
}

std::string to_text(const Benchmark& result) {
  Rows rows = {{"back end", "sampler", "gradient", "samples/s", "GFLOP/s", "of roofline", "memory", "hardware"}};
  for (const Timing& timing : result.timings) {
    rows.push_back({timing.backend, timing.sampler, timing.gradient ? "yes" : "no",
                    fmt::format("{:.0f}", timing.samples_per_second),
                    timing.gflops ? fmt::format("{:.1f}", *timing.gflops) : "-",
                    timing.roofline_share ? fmt::format("{:.0f}%", 100 * *timing.roofline_share) : "-",
                    backend::describe_bytes(timing.memory_bytes), timing.hardware});
  }
  std::string selections;
  for (const SelectTiming& timing : result.selections) {
    selections += fmt::format("A whole select on {} took {:.2f} s, and ended {} with {} point(s).\n", timing.backend,
                              timing.seconds, report::status_name(timing.status), timing.points);
  }
  return fmt::format("An exact sample counts as {:.3g} MFLOP, with or without its gradient.\n{}{}{}",
                     result.flops_per_sample / 1e6, table(rows), selections, backend_line(result.run));
}

std::string to_text(const SelfTest& result) {
  Rows rows = {{"check", "outcome", ""}};
  for (const SelfCheck& check : result.checks) rows.push_back({check.name, check.outcome, check.detail});
  const auto count = [&](const char* outcome) {
    return std::ranges::count(result.checks, outcome, &SelfCheck::outcome);
  };
  return fmt::format("Self-test: {} checks passed, {} failed and {} were skipped.\n{}{}", count("passed"),
                     count("failed"), count("skipped"), table(rows), backend_line(result.run));
}

}  // namespace dsml
