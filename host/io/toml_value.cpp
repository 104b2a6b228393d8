#include "host/io/toml_value.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "dsml/error.hpp"
#include "host/expr/names.hpp"

namespace dsml::io {

void TomlValue::reject(const std::string& why, const std::string& remedy) const {
  std::string where = file_.empty() ? "" : fmt::format("{}:{}", file_, std::max(1, line()));
  if (line() == 0 && !key_.empty()) where = file_;
  if (!key_.empty()) where += (where.empty() ? "" : ": ") + key_;
  throw InputError(where.empty() ? "problem" : where, why, remedy);
}

double TomlValue::number() const {
  if (const auto* whole = node_->as_integer()) return static_cast<double>(whole->get());
  const auto* real = node_->as_floating_point();
  if (real == nullptr) reject("expected a number", "write it without quotes, like 0.5");
  if (!std::isfinite(real->get())) reject(fmt::format("{} is not a finite number", real->get()), "give a finite value");
  return real->get();
}

double TomlValue::limit() const {
  const auto* real = node_->as_floating_point();
  return real != nullptr && std::isinf(real->get()) ? real->get() : number();
}

std::vector<std::string> TomlValue::expressions() const {
  std::vector<std::string> texts;
  for (const TomlValue& element : elements()) texts.push_back(element.expression());
  return texts;
}

int TomlValue::integer() const {
  const double value = number();
  if (value != std::floor(value)) reject(fmt::format("{} is not a whole number", value), "round it");
  if (std::fabs(value) > std::numeric_limits<int>::max()) {
    reject(fmt::format("{} is beyond the limit", value), "use a smaller number");
  }
  return static_cast<int>(value);
}

bool TomlValue::boolean() const {
  const auto* flag = node_->as_boolean();
  if (flag == nullptr) reject("expected true or false", "write it without quotes");
  return flag->get();
}

std::string TomlValue::text() const {
  const auto* string = node_->as_string();
  if (string == nullptr) reject("expected text", "put it in double quotes");
  return string->get();
}

std::string TomlValue::expression() const { return node_->is_number() ? fmt::format("{}", number()) : text(); }

std::pair<double, double> TomlValue::pair(const std::string& form) const {
  if (!is_list() || elements().size() != 2) reject("expected two numbers", "write " + form);
  return {elements()[0].number(), elements()[1].number()};
}

std::vector<TomlValue> TomlValue::elements() const {
  std::vector<TomlValue> values;
  if (!is_list()) values.emplace_back(*node_, file_, key_ + "[0]");
  if (const toml::array* list = node_->as_array()) {
    for (const toml::node& element : *list) {
      values.emplace_back(element, file_, fmt::format("{}[{}]", key_, values.size()));
    }
  }
  return values;
}

std::vector<double> TomlValue::numbers() const {
  std::vector<double> values;
  for (const TomlValue& element : elements()) values.push_back(element.number());
  return values;
}

std::vector<std::string> TomlValue::texts() const {
  std::vector<std::string> values;
  for (const TomlValue& element : elements()) values.push_back(element.text());
  return values;
}

const toml::table& TomlValue::table() const {
  if (!is_table()) reject("expected a table", "write { key = value, ... }");
  return *node_->as_table();
}

TomlValue TomlValue::child(const toml::node& node, std::string_view key) const {
  return {node, file_, key_.empty() ? std::string(key) : fmt::format("{}.{}", key_, key)};
}

std::vector<std::pair<std::string, TomlValue>> TomlValue::entries() const {
  std::vector<std::pair<std::string, TomlValue>> values;
  for (const auto& [key, node] : table()) values.emplace_back(key.str(), child(node, key.str()));
  return values;
}

void TomlValue::allow_only(const std::vector<std::string>& keys) const {
  for (const auto& [key, value] : entries()) {
    if (std::ranges::find(keys, key) == keys.end()) {
      value.reject("unknown key " + expr::quote(key), expr::suggest(key, keys));
    }
  }
}

std::optional<TomlValue> TomlValue::find(const std::string& key) const {
  const toml::node* node = table().get(key);
  return node == nullptr ? std::nullopt : std::optional(child(*node, key));
}

TomlValue TomlValue::require(const std::string& key, const std::string& example) const {
  std::optional<TomlValue> value = find(key);
  if (!value) reject("missing key " + expr::quote(key), fmt::format("add {} = {}", key, example));
  return std::move(*value);
}

}  // namespace dsml::io
