#include "host/io/toml_patch.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <sstream>
#include <vector>

#include "host/io/text.hpp"

namespace dsml::io {
namespace {

std::string key_text(std::string_view key) {
  const auto is_bare = [](unsigned char letter) {
    return letter < 0x80 && (std::isalnum(letter) != 0 || letter == '_');
  };
  return !key.empty() && std::ranges::all_of(key, is_bare) ? std::string(key) : toml_string(std::string(key));
}

std::vector<std::string> entry_texts(const toml::table& table);

std::string value_text(const toml::node& node) {
  if (const auto* table = node.as_table()) return fmt::format("{{ {} }}", fmt::join(entry_texts(*table), ", "));
  if (const auto* text = node.as_string()) return toml_string(text->get());
  if (const auto* flag = node.as_boolean()) return flag->get() ? "true" : "false";
  if (const auto* whole = node.as_integer()) return std::to_string(whole->get());
  if (const auto* number = node.as_floating_point()) return fmt::format("{}", number->get());
  std::vector<std::string> elements;
  for (const toml::node& element : *node.as_array()) elements.push_back(value_text(element));
  return fmt::format("[{}]", fmt::join(elements, ", "));
}

std::vector<std::string> entry_texts(const toml::table& table) {
  std::vector<std::string> entries;
  for (const auto& [key, value] : table)
    entries.insert(key == "name" ? entries.begin() : entries.end(),
                   fmt::format("{} = {}", key_text(key), value_text(value)));
  return entries;
}

std::string section_text(const std::string& header, const toml::table& table) {
  return fmt::format("\n{}\n{}\n", header, fmt::join(entry_texts(table), "\n"));
}

class Patcher {
 public:
  explicit Patcher(std::string text) : text_(std::move(text) + "\n"), before_(toml::parse(text_)) {
    for (std::size_t place = 0; place < text_.size(); place = text_.find('\n', place) + 1) lines_.push_back(place);
  }

  std::string run(const toml::table& wanted) {
    std::size_t top = 0;
    while (top < text_.size() && text_[top] == '#') top = line_end(top);
    compare(before_, wanted, {top, false, ""}, true);
    std::ranges::stable_sort(edits_, {}, &Edit::first);
    std::string result;
    std::size_t done = 0;
    for (const Edit& edit : edits_) {
      result += text_.substr(done, edit.first - std::min(done, edit.first)) + edit.text;
      done = std::max(done, edit.end);
    }
    result += text_.substr(done);
    result.erase(result.find_last_not_of('\n') + 1);
    return result + "\n" + appendix_;
  }

 private:
  struct Edit {
    std::size_t first;
    std::size_t end;
    std::string text;
  };

  /// Where a table's new keys go.
  struct Home {
    std::size_t place;
    bool is_inline;
    std::string prefix;  ///< for a table that is written as dotted keys
  };

  /// Columns count characters.
  [[nodiscard]] std::size_t offset(toml::source_position position) const {
    std::size_t place = lines_.at(position.line - 1);
    for (toml::source_index column = 1; column < position.column; ++column) {
      do ++place;
      while ((static_cast<unsigned char>(text_.at(place)) & 0xC0U) == 0x80U);
    }
    return place;
  }
  [[nodiscard]] std::size_t first_of(const toml::node& node) const { return offset(node.source().begin); }
  [[nodiscard]] std::size_t end_of(const toml::node& node) const { return offset(node.source().end); }
  [[nodiscard]] std::size_t line_end(std::size_t place) const { return text_.find('\n', place) + 1; }
  [[nodiscard]] bool has_header(const toml::node& node) const {
    return node.is_table() && text_[first_of(node)] == '[';
  }

  [[nodiscard]] Home home_of(const toml::table& table, const Home& outer, std::string_view key) const {
    if (text_[first_of(table)] == '{') return {first_of(table) + 1, true, ""};
    if (has_header(table)) return {line_end(first_of(table)), false, ""};
    return {outer.place, outer.is_inline, outer.prefix + key_text(key) + "."};
  }

  /// A comment beside it stays.
  void remove(const toml::key& key, const toml::node& value, const Home& home) {
    std::size_t first =
        home.prefix.empty() ? offset(key.source().begin) : text_.find_last_of("\n{,", offset(key.source().begin)) + 1;
    std::size_t end = text_.find_first_not_of(" \t", end_of(value));
    if (text_[end] == ',' || text_[end] == '\n') {
      ++end;
    } else if (const std::size_t before = text_.find_last_not_of(' ', first - 1);
               home.is_inline && text_[before] == ',') {
      first = before;
    }
    edits_.push_back({first, end, ""});
  }

  void add(std::string_view key, const toml::node& value, const Home& home, bool is_root, bool is_alone) {
    if (is_root && value.is_table()) {
      appendix_ += section_text("[" + key_text(key) + "]", *value.as_table());
    } else if (is_root && value.is_array_of_tables()) {
      for (const toml::node& element : *value.as_array())
        appendix_ += section_text("[[" + key_text(key) + "]]", *element.as_table());
    } else {
      const std::string entry = fmt::format("{}{} = {}", home.prefix, key_text(key), value_text(value));
      edits_.push_back({home.place, home.place, home.is_inline ? " " + entry + (is_alone ? " " : ",") : entry + "\n"});
    }
  }

  void compare(const toml::table& before, const toml::table& after, const Home& home, bool is_root = false) {
    std::size_t left = after.size();
    for (const auto& [key, value] : before) {
      if (!after.contains(key)) remove(key, value, home);
    }
    for (const auto& [key, value] : after) {
      if (!before.contains(key)) add(key, value, home, is_root, --left == 0);
      if (before.contains(key)) compare(*before.get(key), value, home, key);
    }
  }

  void compare(const toml::node& before, const toml::node& after, const Home& outer, std::string_view key) {
    const toml::array* old = before.as_array();
    const toml::array* grown = after.as_array();
    if (before.is_table() && after.is_table()) {
      compare(*before.as_table(), *after.as_table(), home_of(*before.as_table(), outer, key));
    } else if (old != nullptr && grown != nullptr && !old->empty() && old->size() <= grown->size()) {
      for (std::size_t index = 0; index < grown->size(); ++index) {
        if (index < old->size()) {
          compare((*old)[index], (*grown)[index], outer, key);
        } else if (has_header(old->back())) {
          appendix_ += section_text("[[" + key_text(key) + "]]", *(*grown)[index].as_table());
        } else {
          edits_.push_back({end_of(old->back()), end_of(old->back()), ", " + value_text((*grown)[index])});
        }
      }
    } else if (value_text(before) != value_text(after)) {
      edits_.push_back({first_of(before), end_of(before), value_text(after)});
    }
  }

  std::string text_;
  toml::table before_;
  std::vector<std::size_t> lines_;
  std::vector<Edit> edits_;
  std::string appendix_;
};

}  // namespace

std::string patch_toml(const std::string& text, const toml::table& wanted) {
  try {
    std::string patched = Patcher(text).run(wanted);
    if (value_text(toml::parse(patched)) == value_text(wanted)) return patched;
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): some layouts leave no place for a new key
  }
  std::string comments;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    if (const std::size_t mark = line.find('#'); mark != std::string::npos) comments += line.substr(mark) + "\n";
  }
  return comments + Patcher("").run(wanted);
}

}  // namespace dsml::io
