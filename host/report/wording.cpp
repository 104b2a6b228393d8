#include "host/report/wording.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>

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
  std::string text =
      fmt::format("features = {}, kernel = \"{}\", lengthscales = [{}], signal_std = {}", names_toml(term.features),
                  term.kernel, fmt::join(term.lengthscales, ", "), term.signal_std.value_or(1));
  if (term.alpha) text += fmt::format(", alpha = {}", *term.alpha);
  if (!term.periods.empty()) text += fmt::format(", periods = [{}]", fmt::join(term.periods, ", "));
  return "{ " + text + " }";
}

}  // namespace

const char* status_name(Status status) {
  constexpr std::array kNames = {"certified", "unreachable", "limit", "interrupted", "uncertified"};
  return kNames[static_cast<int>(status)];
}

std::string headline(const Selection& selection) {
  constexpr std::array kLeads = {"Certified", "Unreachable; best design", "Not certified; best design",
                                 "Interrupted; best design", "Not certified"};
  const std::size_t count = selection.design.points.size();
  return fmt::format("{}: {} measurement{}", kLeads[static_cast<int>(selection.status)],
                     count == 0 ? "no new" : std::to_string(count), count == 1 ? "" : "s");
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

std::string lowrank_caveat(const Estimate& estimate) {
  if (!estimate.lowrank_error) return "";
  return fmt::format(
      "This figure is from the low-rank sampler, as asked. On test rollouts it neglected {:.2g} of the noise variance "
      "on average, and {:.2g} at most.",
      estimate.lowrank_error->mean, estimate.lowrank_error->largest);
}

std::string toml_string(const std::string& text) {
  std::string quoted = "\"";
  for (const char letter : text) {
    if (letter == '"' || letter == '\\') quoted += '\\';
    const auto code = static_cast<unsigned char>(letter);
    quoted += code < ' ' || code == 0x7F ? fmt::format("\\u{:04X}", code) : std::string(1, letter);
  }
  return quoted + '"';
}

std::string gp_toml(const Gp& gp) {
  if (gp.terms.size() == 1 && gp.terms[0].features == gp.features) return term_toml(gp.terms[0]);
  std::string text = fmt::format("{{ features = {}, terms = [\n", names_toml(gp.features));
  for (const KernelTerm& term : gp.terms) text += "  " + term_toml(term) + ",\n";
  return text + "] }";
}

std::string printable(std::string text) {
  std::ranges::replace_if(text, [](unsigned char letter) { return letter < ' ' || letter == 0x7F; }, ' ');
  return text;
}

}  // namespace dsml::report
