// report.html and validation.html: each one file, with no script and nothing to fetch.
#pragma once

#include <string>

#include "dsml/results.hpp"
#include "host/report/figures.hpp"

namespace dsml::report {

/// Near the start of every page.
constexpr const char* kPageMark = "<title>dsml. ";

std::string render_html(const Problem& problem, const Selection& selection, const Figures& figures);
std::string render_html(const Validation& validation);

}  // namespace dsml::report
