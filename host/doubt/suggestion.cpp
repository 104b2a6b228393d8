#include "host/doubt/suggestion.hpp"

#include <fmt/format.h>

#include "host/io/toml_patch.hpp"

namespace dsml::engine {
namespace {

namespace fs = std::filesystem;

toml::table& table_at(toml::table& parent, const std::string& key) {
  return *parent.emplace<toml::table>(key).first->second.as_table();
}

/// A single value counts as a list of one.
std::vector<toml::node*> elements_of(toml::table& parent, const std::string& key) {
  toml::node* node = parent.get(key);
  if (node == nullptr || !node->is_array()) return std::vector<toml::node*>(node == nullptr ? 0 : 1, node);
  std::vector<toml::node*> elements;
  for (toml::node& element : *node->as_array()) elements.push_back(&element);
  return elements;
}

toml::array& list_at(toml::table& parent, const std::string& key) {
  if (toml::node* node = parent.get(key); node != nullptr && !node->is_array()) {
    toml::array list;
    node->visit([&](auto& value) { list.push_back(value); });
    parent.insert_or_assign(key, std::move(list));
  }
  return *parent.emplace<toml::array>(key).first->second.as_array();
}

/// Adds it if the list is that short.
toml::table& entry_at(toml::table& root, const std::string& key, std::size_t index, const std::string& name) {
  if (index == elements_of(root, key).size()) list_at(root, key).push_back(toml::table{{"name", name}});
  return *elements_of(root, key).at(index)->as_table();
}

void set_initial(toml::table& parent, const std::string& name, const Initial& initial) {
  toml::array both;
  for (const auto& [number, text] :
       {std::pair{initial.first, initial.first_expression}, {initial.second, initial.second_expression}}) {
    text.empty() ? both.push_back(number) : both.push_back(text);
  }
  if (initial.law == Initial::Law::kFixed) {
    both[0].visit([&](auto& value) { parent.insert_or_assign(name, value); });
  } else {
    parent.insert_or_assign(name, toml::table{{initial.law == Initial::Law::kNormal ? "normal" : "uniform", both}});
  }
}

void set_initials(toml::table& owner, const std::map<std::string, Initial>& before,
                  const std::map<std::string, Initial>& after) {
  for (const auto& [name, initial] : after) {
    const bool is_same = before.contains(name) && before.at(name).first_expression == initial.first_expression &&
                         before.at(name).second_expression == initial.second_expression;
    if (!is_same) set_initial(table_at(owner, "initial"), name, initial);
  }
}

void set_columns(toml::table& owner, const DataSource& before, const DataSource& after) {
  for (const auto& [name, column] : after.columns) {
    if (before.columns.contains(name)) continue;
    toml::table full{{"column", column.header}};
    if (column.lag != 0) full.insert("lag", column.lag);
    if (column.scale != 1) full.insert("scale", column.scale);
    if (column.offset != 0) full.insert("offset", column.offset);
    if (column.derivative) full.insert("derivative", true);
    full.size() == 1 ? table_at(owner, "columns").insert(name, column.header)
                     : table_at(owner, "columns").insert(name, full);
  }
}

void rename_strings(toml::node& node, const std::string& from, const std::string& to) {
  if (auto* text = node.as_string(); text != nullptr && text->get() == from) *text = to;
  if (auto* list = node.as_array()) {
    for (toml::node& element : *list) rename_strings(element, from, to);
  }
  if (auto* table = node.as_table()) {
    for (auto&& [key, value] : *table) {
      if (key != "kernel") rename_strings(value, from, to);
    }
  }
}

class Mender {
 public:
  Mender(const Problem& mended, fs::path directory)
      : after_(mended),
        before_(parse_problem(mended.text, mended.directory)),
        root_(toml::parse(mended.text)),
        directory_(std::move(directory)) {}

  toml::table run() {
    set(root_, "substeps", before_.substeps, after_.substeps);
    for (const auto& [head, body] : before_.define) {
      if (!after_.define.contains(head)) table_at(root_, "define").erase(head);
    }
    for (const auto& [head, body] : after_.define)
      set(table_at(root_, "define"), head, before_.define.contains(head) ? before_.define.at(head) : "", body);
    mend_plant();
    for (std::size_t index = 0; index < std::min(before_.tasks.size(), after_.tasks.size()); ++index)
      set_initials(entry_at(root_, "task", index, ""), before_.tasks[index].initial, after_.tasks[index].initial);
    for (std::size_t index = 0; index < std::min(before_.experiments.size(), after_.experiments.size()); ++index)
      set_initials(entry_at(root_, "experiment", index, ""), before_.experiments[index].task.initial,
                   after_.experiments[index].task.initial);
    mend_data();
    for (std::size_t index = 0; index < before_.tables.size(); ++index)
      move_path(entry_at(root_, "table", index, "").get("file"), before_.tables[index].file);
    for (std::size_t index = 0; index < before_.networks.size(); ++index)
      move_path(entry_at(root_, "network", index, "").get("file"), before_.networks[index].file);
    if (before_.design) move_path(table_at(root_, "design").get("candidates"), before_.design->candidates);
    return std::move(root_);
  }

 private:
  template <class Value>
  static void set(toml::table& table, const std::string& key, const std::type_identity_t<Value>& before,
                  const Value& after) {
    if (before != after) table.insert_or_assign(key, after);
  }

  template <class Entry>
  static Entry earlier(const std::vector<Entry>& list, std::size_t index) {
    return index < list.size() ? list[index] : Entry{};
  }

  static void set_sensor(toml::table& table, std::optional<double> before, std::optional<double> after) {
    if (before == after) return;
    table.erase("sensor_std");
    if (!after) table.insert("sensor_std", "fit");
    if (after && *after != 0) table.insert("sensor_std", *after);
  }

  static void set_features(toml::table& table, const std::optional<Gp>& before, const std::optional<Gp>& after) {
    for (std::size_t place = 0; before && after && place < std::min(before->features.size(), after->features.size());
         ++place)
      rename_strings(*table.get("gp"), before->features[place], after->features[place]);
  }

  void mend_plant() {
    for (std::size_t index = 0; const State& state : after_.states) {
      const State old = earlier(before_.states, index);
      toml::table& table = entry_at(root_, "state", index++, state.name);
      set(table, "known", old.known, state.known);
      set(table, "rate", old.rate, state.rate);
      set(table, "hidden", old.hidden, state.hidden);
      set(table, "noise_std", old.noise_std.value_or(0), state.noise_std.value_or(0));
      set_sensor(table, old.sensor_std, state.sensor_std);
      set_features(table, old.gp, state.gp);
    }
    for (std::size_t index = 0; const Unknown& unknown : after_.unknowns) {
      const Unknown old = earlier(before_.unknowns, index);
      toml::table& table = entry_at(root_, "unknown", index++, unknown.name);
      set(table, "held", old.held, unknown.held);
      set_features(table, old.gp, unknown.gp);
    }
    for (std::size_t index = 0; const Output& output : after_.outputs) {
      const Output old = earlier(before_.outputs, index);
      toml::table& table = entry_at(root_, "output", index++, output.name);
      set(table, "value", old.value, output.value);
      set_sensor(table, old.sensor_std, output.sensor_std);
    }
    for (std::size_t index = before_.parameters.size(); index < after_.parameters.size(); ++index) {
      const Prior& prior = after_.parameters[index].prior;
      const char* law = std::array{"normal", "lognormal", "uniform"}[static_cast<int>(prior.law)];
      entry_at(root_, "parameter", index, after_.parameters[index].name)
          .insert("prior", toml::table{{law, toml::array{prior.first, prior.second}}});
    }
  }

  [[nodiscard]] std::string moved(const fs::path& path) const {
    std::error_code failure;
    const fs::path relative = fs::proximate(fs::absolute(path), fs::absolute(directory_ / "."), failure);
    return (failure ? fs::absolute(path) : relative).generic_string();
  }

  void move_path(toml::node* node, const fs::path& path) const {
    if (node != nullptr && !fs::path(node->as_string()->get()).is_absolute()) *node->as_string() = moved(path);
  }

  /// It is under the problem's own names, whatever [data] says of the others.
  void add_log(toml::array& files, DataSource log) const {
    for (const auto& entry : after_.data_settings.columns) log.columns.try_emplace(entry.first, Column{entry.first});
    toml::table entry{{"path", moved(log.path)}};
    set_columns(entry, {}, log);
    log.columns.empty() ? files.push_back(moved(log.path)) : files.push_back(entry);
  }

  void mend_data() {
    if (!root_.contains("data") && after_.data.empty() && after_.log_initial.empty()) return;
    toml::table& data = table_at(root_, "data");
    set_initials(data, before_.log_initial, after_.log_initial);
    set_columns(data, before_.data_settings, after_.data_settings);
    for (const auto& [key, old, now] :
         {std::tuple{"files", &before_.data, &after_.data}, {"holdout", &before_.holdout, &after_.holdout}}) {
      for (std::size_t index = 0; toml::node* file : elements_of(data, key)) {
        toml::table* table = file->as_table();
        move_path(table == nullptr ? file : table->get("path"), (*old)[index].path);
        if (table != nullptr && table->contains("columns") && index < now->size())
          set_columns(*table, (*old)[index], (*now)[index]);
        ++index;
      }
      for (std::size_t index = old->size(); index < now->size(); ++index) {
        if (!(*now)[index].path.empty()) add_log(list_at(data, key), (*now)[index]);
      }
    }
  }

  const Problem& after_;
  Problem before_;
  toml::table root_;
  fs::path directory_;
};

}  // namespace

std::string suggested_text(const Problem& mended, const std::string& change, const fs::path& directory) {
  const bool lacks_tables =
      std::ranges::any_of(mended.data, [](const DataSource& source) { return source.path.empty(); });
  return fmt::format("# Changed by dsml: {}\n{}{}", change,
                     lacks_tables ? "# Some tables were given in memory, and must be given again.\n" : "",
                     io::patch_toml(mended.text, Mender(mended, directory).run()));
}

}  // namespace dsml::engine
