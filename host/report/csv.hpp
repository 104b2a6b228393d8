// Results as CSV. Numbers keep every digit, and users' text stays text in a spreadsheet.
#pragma once

#include <string>

#include "dsml/results.hpp"
#include "host/plant/plant.hpp"

namespace dsml::report {

std::string locations_csv(const Design& design);

/// The selection's points, from the one that it would miss most.
std::vector<int> order_by_value(const Selection& selection);
Design most_valuable_first(const Selection& selection);

/// The design, the other values that the equations need, and empty columns for the outcome: `_next` for each state
/// that tells of a GP, and its name for an unknown that those do not determine. With `advises_refit`, a column of notes
/// says that not all rows may be needed.
std::string worksheet_csv(const engine::Plant& plant, const Design& design, bool advises_refit);
/// True if `text` is a worksheet of these points, in any order, with nothing changed.
bool is_worksheet_of(std::string text, const engine::Plant& plant, Design design);
/// True if `text` is laid out as worksheet_csv leaves it, with nothing filled in.
bool is_blank_worksheet(std::string_view text, const engine::Plant& plant);

/// The runs in their order, with their costs and the files of their plans.
std::string run_sheet_csv(const Design& design, const std::vector<double>& costs, const std::vector<std::string>& plans,
                          bool advises_refit);
/// A run's nominal inputs and states. `steps` has the states, then the inputs, at each step.
std::string run_plan_csv(const engine::Plant& plant, const std::vector<std::vector<double>>& steps);

std::string rollouts_csv(const Rollouts& rollouts);

}  // namespace dsml::report
