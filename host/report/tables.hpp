// The tables that the terminal and the HTML report both show. The first row is the header.
#pragma once

#include <string>
#include <vector>

#include "dsml/results.hpp"

namespace dsml::report {

using Rows = std::vector<std::vector<std::string>>;

/// `without_point` may be empty.
Rows location_rows(const Design& design, const std::vector<Estimate>& without_point);
Rows task_rows(const Estimate& estimate);
Rows safety_rows(const std::optional<Estimate>& safety);
Rows history_rows(const Selection& selection);
Rows validation_rows(const std::vector<StateValidation>& states);
inline constexpr const char* kValidationGuide =
    "Errors are root mean squares. About 95% of the logged values should lie in the band. A free run replays the "
    "logged "
    "inputs from the first row.";
/// Only the header if no state has a GP.
Rows parameter_rows(const std::vector<ParameterEstimate>& parameters);
Rows check_rows(const std::vector<StateModel>& model);

}  // namespace dsml::report
