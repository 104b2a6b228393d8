// Helpers for messages about names.
#pragma once

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

namespace dsml {

/// The position of `name`, or -1.
inline int index_of(const std::vector<std::string>& names, const std::string& name) {
  const auto found = std::ranges::find(names, name);
  return found == names.end() ? -1 : static_cast<int>(found - names.begin());
}

}  // namespace dsml

namespace dsml::expr {

/// True if an expression can refer to `name`.
bool is_identifier(std::string_view name);

/// True if `name` stands in `text` as a whole word.
bool mentions(std::string_view text, std::string_view name);

/// "did you mean 'x'?" if one of `known` is close to `name`, else the list of them.
std::string suggest(std::string_view name, const std::vector<std::string>& known);

/// The same without a guess, for names that look alike and mean different things.
std::string list_choices(const std::vector<std::string>& known);

/// Users' text for a message: in quotes, shortened, and without control characters.
std::string quote(std::string_view text);

}  // namespace dsml::expr
