// The Python module compiles this file too, since the library exports only its public interface.
#include <charconv>

#include "host/expr/names.hpp"
#include "host/options/table.hpp"

namespace dsml::engine {
namespace {

template <class Value>
void parse(const std::string& name, const std::string& text, Value& value) {
  if constexpr (std::is_enum_v<Value>) {
    const std::vector<std::string> known(choices_of(value).begin(), choices_of(value).end());
    const int index = index_of(known, text);
    if (index < 0) throw InputError(name, "unknown value " + expr::quote(text), expr::suggest(text, known));
    value = static_cast<Value>(index);
  } else if constexpr (std::is_same_v<Value, bool>) {
    value = text == "true" || text == "True" || text == "1";
    if (!value && text != "false" && text != "False" && text != "0")
      throw InputError(name, "unknown value " + expr::quote(text), "write true or false");
  } else if constexpr (std::is_arithmetic_v<Value>) {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error != std::errc{} || end != text.data() + text.size()) {
      throw InputError(name, expr::quote(text) + " is not a number of the right kind", "write it like 42");
    }
  } else {
    parse(name, text, value.emplace());
  }
}

}  // namespace

void set_option(Options& options, const std::string& name, const std::string& text) {
  for_each_option(options, [&](const OptionInfo& info, auto& member) {
    if (name == info.name) parse(name, text, member);
  });
}

}  // namespace dsml::engine
