// The pieces that the HTML pages are made of. Text is escaped, and what is called `html` is not.
#pragma once

#include "host/report/chart.hpp"
#include "host/report/tables.hpp"

namespace dsml::report {

/// Nothing if there is no text.
std::string element(const char* tag, const std::string& text, const char* style = "");
std::string html_table(const Rows& rows);
std::string key(const std::string& style, const std::string& label);
std::string legend(const std::string& html);
std::string charts(const std::string& html, const char* style = "");
std::string figure(const std::string& caption, const Chart& chart);
std::string page(const std::string& title, const std::string& html);

/// A heading and a chart of each; nothing if there are none.
std::string hidden_paths(const std::vector<HiddenPath>& paths);

}  // namespace dsml::report
