#include "host/plant/network.hpp"

#include <fmt/format.h>

#include "host/expr/names.hpp"
#include "host/io/network_file.hpp"
#include "host/plant/plant.hpp"

namespace dsml::engine {
namespace {

constexpr std::size_t kMaxUnits = 10'000;

kernels::Activation activation_of(const std::string& name, const std::string& where) {
  // In the order of the enumeration.
  const std::vector<std::string> names = {"linear", "tanh", "relu", "sigmoid", "softplus", "elu", "leaky_relu"};
  const int index = index_of(names, name == "identity" || name == "none" ? "linear"
                                    : name == "logistic"                 ? "sigmoid"
                                                                         : name);
  if (index >= 0) return static_cast<kernels::Activation>(index);
  // A near name, such as gelu beside relu, is another function.
  throw InputError(where, "unknown activation " + expr::quote(name), expr::list_choices(names));
}

/// `inputs` is 0 for the first layer, which may have any number.
std::vector<double> lay_out_layer(const Layer& layer, std::size_t inputs, const std::string& where) {
  const std::size_t outputs = layer.weights.size();
  if (outputs == 0 || layer.weights[0].empty())
    throw InputError(where, "there are no weights", "give a row for each output");
  if (inputs == 0) inputs = layer.weights[0].size();
  const char* shape =
      "give a row of weights and a bias for each output; scikit-learn's and Keras's matrices need transposing";
  if (!layer.biases.empty() && layer.biases.size() != outputs) {
    throw InputError(where, fmt::format("there are {} biases for {} rows of weights", layer.biases.size(), outputs),
                     shape);
  }
  const std::size_t pitch = kernels::round_up(static_cast<int>(outputs), kernels::kLayerStrip);
  std::vector<double> data = {static_cast<double>(inputs), static_cast<double>(outputs),
                              static_cast<double>(activation_of(layer.activation, where))};
  const std::size_t first = data.size();
  data.insert(data.end(), layer.biases.begin(), layer.biases.end());
  data.resize(first + (pitch * (inputs + 1)));
  for (std::size_t output = 0; output < outputs; ++output) {
    const std::vector<double>& row = layer.weights[output];
    if (row.size() != inputs) {
      throw InputError(where, fmt::format("row {} has {} weights for {} inputs", output, row.size(), inputs), shape);
    }
    for (std::size_t input = 0; input < inputs; ++input) data[first + (pitch * (input + 1)) + output] = row[input];
  }
  if (!std::ranges::all_of(data, kernels::is_tame)) {
    throw InputError(where, "a weight or a bias is not finite", "export the network again");
  }
  return data;
}

}  // namespace

void add_network(const Network& network, const std::string& where, expr::Vocabulary& vocabulary) {
  if (!network.file.empty() && !network.layers.empty())
    throw InputError(where, "it has both a file and layers", "keep one");
  const std::vector<Layer> layers = network.file.empty() ? network.layers : io::load_layers(network.file, where);
  const std::string source = network.file.empty() ? where + "." : network.file.string() + ": ";
  if (layers.empty()) throw InputError(source + "layers", "there are no layers", "give at least one");
  std::vector<std::vector<double>> laid_out;
  std::size_t width = 0;
  std::size_t units = 0;
  for (const Layer& layer : layers) {
    const std::string place = fmt::format("{}layers[{}]", source, laid_out.size());
    units += layer.weights.size();
    if (units > kMaxUnits) {
      throw InputError(place, fmt::format("the network has more than the limit of {} units", kMaxUnits),
                       "use a smaller one");
    }
    laid_out.push_back(lay_out_layer(layer, width, place));
    width = layer.weights.size();
  }
  if (!network.outputs.empty() && network.outputs.size() != width) {
    throw InputError(where, fmt::format("there are {} names for {} outputs", network.outputs.size(), width),
                     "give one for each row of the last layer");
  }
  std::vector<expr::Source> names;
  for (std::size_t output = 0; output < width; ++output) {
    const std::string numbered = width == 1 ? network.name : fmt::format("{}_{}", network.name, output);
    names.push_back({network.outputs.empty() ? numbered : network.outputs[output], where});
  }
  vocabulary.add_network(names, laid_out);
}

}  // namespace dsml::engine
