#include "host/io/network_file.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "host/io/text.hpp"
#include "host/io/toml_value.hpp"

namespace dsml::io {
namespace {

constexpr std::uintmax_t kMaxNetworkBytes = 64U << 20U;
/// The weights lie five levels down.
constexpr int kDeepestJson = 16;

/// So that one reader checks both forms. A null counts as text, which no number may be.
void append_as_toml(const nlohmann::json& value, toml::array& list) {
  if (value.is_object()) {
    toml::table table;
    for (const auto& [key, entry] : value.items()) {
      toml::array one;
      append_as_toml(entry, one);
      if (!entry.is_null()) table.insert(key, std::move(one[0]));
    }
    list.push_back(std::move(table));
  } else if (value.is_array()) {
    toml::array elements;
    for (const nlohmann::json& entry : value) append_as_toml(entry, elements);
    list.push_back(std::move(elements));
  } else if (value.is_number()) {
    list.push_back(value.get<double>());
  } else {
    list.push_back(value.is_string() ? value.get<std::string>() : value.dump());
  }
}

}  // namespace

std::vector<Layer> read_layers(const TomlValue& list) {
  std::vector<Layer> layers;
  for (const TomlValue& table : list.elements()) {
    table.allow_only({"weights", "biases", "activation"});
    Layer& layer = layers.emplace_back();
    for (const TomlValue& row : table.require("weights", "[[1, 2], [3, 4]], with a row for each output").elements()) {
      layer.weights.push_back(row.numbers());
    }
    if (const auto value = table.find("biases")) layer.biases = value->numbers();
    if (const auto value = table.find("activation")) layer.activation = lower_case(value->text());
  }
  return layers;
}

std::vector<Layer> load_layers(const std::filesystem::path& path, const std::string& where) {
  const std::string name = path.string();
  if (lower_case(path.extension().string()) == ".onnx") {
    throw InputError(where, name + " is an ONNX file, and dsml reads layers from JSON",
                     "convert it in Python: json.dump(dsml.from_onnx(path), file)");
  }
  const std::string form = R"(write {"layers": [{"weights": [[1, 2]], "biases": [0], "activation": "tanh"}]})";
  const auto limit_depth = [&](int depth, nlohmann::json::parse_event_t /*event*/, nlohmann::json& /*value*/) {
    if (depth > kDeepestJson) throw InputError(name, "the lists are nested too deeply", form);
    return true;
  };
  toml::array document;
  try {
    append_as_toml(nlohmann::json::parse(read_text(path, kMaxNetworkBytes, where).utf8, limit_depth), document);
  } catch (const nlohmann::json::exception& error) {
    const std::string_view cause = error.what();
    throw InputError(name, fmt::format("not JSON: {}", cause.substr(cause.find(' ') + 1)), form);
  }
  const TomlValue root(document[0], name, "");
  if (root.is_list()) return read_layers(root);
  if (!root.is_table() || !root.find("layers")) throw InputError(name, "there are no layers", form);
  return read_layers(root.require("layers", "[...]"));
}

}  // namespace dsml::io
