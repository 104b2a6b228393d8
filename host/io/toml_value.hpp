// A value of a TOML file that knows its key and line, so that every mistake can name them.
#pragma once

#include <toml++/toml.h>

#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace dsml::io {

class TomlValue {
 public:
  TomlValue(const toml::node& node, std::string file, std::string key)
      : node_(&node), file_(std::move(file)), key_(std::move(key)) {}

  [[nodiscard]] const std::string& key() const { return key_; }
  [[nodiscard]] int line() const { return static_cast<int>(node_->source().begin.line); }
  [[nodiscard]] bool is_table() const { return node_->is_table(); }
  [[nodiscard]] bool is_text() const { return node_->is_string(); }
  [[nodiscard]] bool is_list() const { return node_->is_array(); }

  [[noreturn]] void reject(const std::string& why, const std::string& remedy) const;

  [[nodiscard]] double number() const;
  /// A number that may be inf or -inf.
  [[nodiscard]] double limit() const;
  [[nodiscard]] int integer() const;
  [[nodiscard]] bool boolean() const;
  [[nodiscard]] std::string text() const;
  /// A string, or a number written as one.
  [[nodiscard]] std::string expression() const;
  [[nodiscard]] std::pair<double, double> pair(const std::string& form) const;

  /// The elements of a list. Any other value counts as a list of one.
  [[nodiscard]] std::vector<TomlValue> elements() const;
  [[nodiscard]] std::vector<double> numbers() const;
  [[nodiscard]] std::vector<std::string> texts() const;
  [[nodiscard]] std::vector<std::string> expressions() const;

  [[nodiscard]] std::vector<std::pair<std::string, TomlValue>> entries() const;
  void allow_only(const std::vector<std::string>& keys) const;
  [[nodiscard]] std::optional<TomlValue> find(const std::string& key) const;
  /// `example` shows the user what to add.
  [[nodiscard]] TomlValue require(const std::string& key, const std::string& example) const;

 private:
  [[nodiscard]] const toml::table& table() const;
  [[nodiscard]] TomlValue child(const toml::node& node, std::string_view key) const;

  const toml::node* node_;
  std::string file_;
  std::string key_;
};

}  // namespace dsml::io
