// Text that is a table in all but its layout: a serial monitor's, a TwinCAT scope's, and numbers without names.
#pragma once

#include <string>
#include <vector>

#include "host/io/text.hpp"

namespace dsml::io {

/// The header that a scope's time columns get. Each stands just before its channel.
inline constexpr std::string_view kChannelTime = "time (ms)";

/// Rewrites the first two as rows under a header. Every line keeps its number.
void straighten_layout(Text& text);

/// 0 unless the text has rows of numbers and no names above them.
int count_unnamed_columns(const Text& text);
/// Puts a header above those.
void name_columns(Text& text, const std::vector<std::string>& names);
/// "column 1", and so on.
std::vector<std::string> numbered_columns(int count);

}  // namespace dsml::io
