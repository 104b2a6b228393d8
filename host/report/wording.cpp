#include "host/report/wording.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

namespace dsml::report {
namespace {

int digits_for(std::int64_t samples) {
  return std::clamp(static_cast<int>(std::ceil(std::log10(static_cast<double>(samples) + 1))), 3,
                    samples > 200'000 ? 6 : 4);
}

std::string names_toml(const std::vector<std::string>& names) {
  return fmt::format("[\"{}\"]", fmt::join(names, "\", \""));
}

std::string term_toml(const KernelTerm& term) {
  std::string text = fmt::format("features = {}, kernel = \"{}\"", names_toml(term.features), term.kernel);
  if (!term.lengthscales.empty()) text += fmt::format(", lengthscales = [{}]", fmt::join(term.lengthscales, ", "));
  text += fmt::format(", signal_std = {}", term.signal_std.value_or(1));
  if (!term.centres.empty()) text += fmt::format(", centres = [{}]", fmt::join(term.centres, ", "));
  if (term.alpha) text += fmt::format(", alpha = {}", *term.alpha);
  if (!term.periods.empty()) text += fmt::format(", periods = [{}]", fmt::join(term.periods, ", "));
  if (!term.times.empty()) text += fmt::format(", times = \"{}\"", term.times);
  return "{ " + text + " }";
}

std::string state_toml(const StateModel& state) {
  std::string text = fmt::format("\n[[{}]]\nname = \"{}\"\n",
                                 state.is_unknown  ? "unknown"
                                 : state.is_output ? "output"
                                                   : "state",
                                 state.name);
  if (!state.known.empty())
    text += fmt::format("{} = {}\n", state.is_output ? "value" : "known", toml_string(state.known));
  if (state.is_hidden) text += "hidden = true\n";
  if (!state.is_held) text += "held = false\n";
  if (!state.rate.empty()) text += fmt::format("rate = {}\n", toml_string(state.rate));
  if (state.period) text += fmt::format("period = {}\n", *state.period);
  if (state.sensor_std > 0) text += fmt::format("sensor_std = {}\n", state.sensor_std);
  if (state.truth) text += fmt::format("truth = {}\n", toml_string(*state.truth));
  if (!state.is_output) text += fmt::format("noise_std = {}\n", state.noise_std);
  if (state.gp)
    text += fmt::format("gp = {}\n# {} rows, negative log marginal likelihood {:.4f}\n", gp_toml(*state.gp), state.rows,
                        state.nlml);
  if (state.checks) {
    text += fmt::format("# {} within their 95% interval: {:.0f}%\n", state.gp ? "left-out rows" : "readings",
                        100 * state.checks->coverage);
    for (const Residual& residual :
         std::span(state.checks->worst).first(std::min<std::size_t>(3, state.checks->worst.size()))) {
      text += fmt::format("# residual of {:+.1f} std at {}\n", residual.deviations, printable(residual.where));
    }
    if (state.checks->autocorrelation) {
      text += fmt::format("# autocorrelation of residuals: {:+.2f}\n", *state.checks->autocorrelation);
    }
  }
  for (std::size_t place = 1; place < state.ranking.size(); ++place) {
    text += fmt::format("# runner-up, {:.1f} nats behind: {}\n", state.ranking[place].score - state.ranking[0].score,
                        state.ranking[place].kernel);
  }
  if (!state.plausible) return text;
  std::string controller = gp_toml(state.plausible->controller);
  for (std::size_t end = 0; (end = controller.find('\n', end)) != std::string::npos; ++end)
    controller.insert(end + 1, "# ");
  return text + fmt::format(
                    "# {} chains drew the plausible kernels, with R-hat {:.2f}. Controllers use noise_std = {} and\n# "
                    "gp = {}\n",
                    state.plausible->chains, state.plausible->r_hat, state.plausible->noise_std, controller);
}

}  // namespace

const char* status_name(Status status) {
  constexpr std::array kNames = {"certified", "unreachable", "limit", "interrupted", "uncertified", "doubtful"};
  return kNames[static_cast<int>(status)];
}

const char* next_name(Next next) { return std::array{"measure", "change", "deploy"}[static_cast<int>(next)]; }

std::string next_text(const Selection& selection) {
  if (selection.status == Status::kInterrupted) return "Next: go on with --resume.";
  if (selection.next == Next::kDeploy) return "Next: deploy. `dsml export` writes the controller.";
  if (selection.next == Next::kMeasure)
    return "Next: carry out the worksheet, add its results to data.files, and select again.";
  return selection.doubts.empty() ? "Next: change the model, the controller or the limits."
                                  : "Next: change the model. suggested.toml has the leading change made.";
}

std::string doubt_text(const Doubt& doubt) {
  std::string text = "Doubt: " + doubt.change;
  if (doubt.nats > 0) text += fmt::format(" The logs prefer that by {:.0f} nats.", doubt.nats);
  if (doubt.probability) text += fmt::format(" On that plant, success is {:.3f}.", *doubt.probability);
  return text;
}

const ItemWords& words_for(const Design& design) {
  static constexpr ItemWords kPoints{"point", "measurement", "its filled rows",
                                     "Where to measure, and how many points it takes", "new measurement"};
  static constexpr ItemWords kRuns{"run", "run", "the logs so far",
                                   "What the runs cover of where the tasks go, and how many it takes",
                                   "run, numbered at its end"};
  return design.experiments ? kRuns : kPoints;
}

std::map<std::string, std::vector<std::string>> label_columns(const Design& design) {
  if (!design.experiments) return {};
  return {{"experiment", *design.experiments}};
}

std::string unsafe_runs_text(const Campaign& campaign) {
  if (!campaign.measured.experiments) return "";
  return fmt::format("{} run(s) broke their limits on the true plant.", campaign.unsafe_runs);
}

std::string size_text(const Design& design, double cost) {
  const std::size_t count = design.points.size();
  return fmt::format("{} {}{}{}", count == 0 ? "no new" : std::to_string(count), words_for(design).measurement,
                     count == 1 ? "" : "s",
                     cost == static_cast<double>(count) ? "" : fmt::format(" at a cost of {:.4g}", cost));
}

std::string headline(const Selection& selection) {
  constexpr std::array kLeads = {"Certified",
                                 "Unreachable; best design",
                                 "Not certified; best design",
                                 "Interrupted; best design",
                                 "Not certified",
                                 "Doubtful"};
  const bool is_a_step = selection.status == Status::kUnreachable && selection.next == Next::kMeasure;
  const bool is_in_doubt = selection.status == Status::kUnreachable && !selection.doubts.empty();
  const char* lead =
      is_in_doubt ? "Not reached, under a model in doubt; best design" : kLeads[static_cast<int>(selection.status)];
  const std::size_t warnings = selection.run.warnings.size();
  const std::string doubt = warnings == 0 ? "" : fmt::format(", with {} warning{}", warnings, warnings == 1 ? "" : "s");
  return fmt::format("{}: {}{}", is_a_step ? "Not there yet; first step" : lead,
                     size_text(selection.design, selection.cost), doubt);
}

std::string probability_text(double probability, std::int64_t samples) {
  return fmt::format("{:.{}f}", probability, digits_for(samples));
}

std::string estimate_text(const Estimate& estimate, bool is_certificate) {
  if (estimate.samples == 0) return "not estimated";
  const double unit = std::pow(10.0, digits_for(estimate.samples));
  const std::string lower = probability_text(std::floor(estimate.lower * unit) / unit, estimate.samples);
  const std::string upper = probability_text(std::ceil(estimate.upper * unit) / unit, estimate.samples);
  return fmt::format("{} ({} at {:.10g}% confidence, from {} {} samples)",
                     probability_text(estimate.probability, estimate.samples),
                     is_certificate ? "at least " + lower : lower + " to " + upper, 100 * estimate.confidence,
                     estimate.samples, is_certificate ? "fresh " + estimate.sampler : estimate.sampler);
}

std::string safety_text(const std::optional<Estimate>& safety, bool is_certificate) {
  if (!safety || safety->tasks.empty()) return "";
  return "All runs keep their limits: " + estimate_text(*safety, is_certificate);
}

const char* assumption(const std::string& kernels) {
  if (kernels == "plausible")
    return "This is averaged over the kernels that the data allows, for whatever the file leaves out.";
  if (kernels == "fitted")
    return "This is under the one kernel that fits the data best, and ignores others that fit nearly as well.";
  if (kernels == "given")
    return "This is under the kernel that the file gives, and holds on the plant only if that kernel is right.";
  return "This is on the plant that the file gives as `truth`.";
}

bool is_worth_refitting(const Selection& selection) {
  return selection.design.points.size() > 1 && std::ranges::any_of(selection.model, &StateModel::fitted);
}

std::string refit_advice(const Selection& selection) {
  if (!is_worth_refitting(selection)) return "";
  return fmt::format(
      "The worksheet has the most valuable {} first. Refitting part-way may save the rest: add {} to data.files and "
      "select again.",
      words_for(selection.design).item, words_for(selection.design).results);
}

std::string lowrank_caveat(const Estimate& estimate) {
  if (!estimate.lowrank_error) return "";
  return fmt::format(
      "This figure is from the low-rank sampler, as asked. On test rollouts it neglected {:.2g} of the noise variance "
      "on average, and {:.2g} at most. It can overstate success by {:.2g} at most, which the lower bound allows for.",
      estimate.lowrank_error->mean, estimate.lowrank_error->largest, estimate.overstatement);
}

std::string constraint_label(const std::string& text, Window window) {
  if (window.from && window.to) return fmt::format("{} (steps {} to {})", text, *window.from, *window.to);
  if (window.from) return fmt::format("{} (from step {})", text, *window.from);
  return window.to ? fmt::format("{} (up to step {})", text, *window.to) : text;
}

std::string gp_toml(const Gp& gp) {
  if (gp.terms.size() == 1 && gp.terms[0].features == gp.features) return term_toml(gp.terms[0]);
  std::string text = fmt::format("{{ features = {}, terms = [\n", names_toml(gp.features));
  for (const KernelTerm& term : gp.terms) text += "  " + term_toml(term) + ",\n";
  return text + "] }";
}

std::string states_toml(const std::vector<StateModel>& states) {
  std::string text;
  for (const StateModel& state : states) text += state_toml(state);
  return text;
}

std::string printable(std::string text) {
  std::ranges::replace_if(text, [](unsigned char letter) { return letter < ' ' || letter == 0x7F; }, ' ');
  return text;
}

}  // namespace dsml::report
