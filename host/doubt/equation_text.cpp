#include "host/doubt/equation_text.hpp"

#include <charconv>

#include "host/expr/names.hpp"

namespace dsml::engine {

std::vector<Word> words_in(const std::string& text) {
  std::vector<Word> words;
  for (std::size_t first = 0, end = 0; first < text.size(); first = std::max(end, first + 1)) {
    const bool is_name = expr::is_identifier(text.substr(first, 1));
    end = first;
    while (is_name && end < text.size() && expr::is_identifier("_" + text.substr(end, 1))) ++end;
    if (double ignored = 0; !is_name && text[first] != '-')
      end = std::from_chars(&text[first], text.data() + text.size(), ignored).ptr - text.data();
    if (end > first) words.push_back({first, text.substr(first, end - first), !is_name});
  }
  return words;
}

void replace_word(std::string& text, const std::string& name, const std::string& replacement) {
  std::vector<Word> words = words_in(text);
  std::ranges::reverse(words);
  for (const Word& word : words) {
    if (word.text == name) text.replace(word.first, name.size(), replacement);
  }
}

namespace {

bool uses(const EquationText& equation, const std::string& name) {
  return index_of(equation.arguments, name) < 0 && std::ranges::count(words_in(*equation.text), name, &Word::text) > 0;
}

}  // namespace

std::vector<EquationText> equation_texts(Problem& problem) {
  std::vector<EquationText> texts;
  texts.reserve(problem.states.size() + problem.outputs.size());
  for (State& state : problem.states) texts.push_back({state.rate.empty() ? &state.known : &state.rate, state.name});
  for (Output& output : problem.outputs) texts.push_back({&output.value, output.name});
  std::map<std::string, EquationText> unused;
  for (auto& [head, body] : problem.define) {
    std::vector<std::string> names;
    std::ranges::transform(words_in(head), std::back_inserter(names), &Word::text);
    unused[names.at(0)] = {&body, names[0], {names.begin() + 1, names.end()}, true};
  }
  for (std::size_t next = 0; next < texts.size(); ++next) {
    for (const Word& word : words_in(*texts[next].text)) {
      if (index_of(texts[next].arguments, word.text) >= 0) continue;
      if (auto found = unused.extract(word.text)) texts.push_back(std::move(found.mapped()));
    }
  }
  return texts;
}

bool equations_use(Problem& problem, const std::string& name) {
  return std::ranges::any_of(equation_texts(problem),
                             [&](const EquationText& equation) { return uses(equation, name); });
}

void replace_in_equations(Problem& problem, const std::string& name, const std::string& replacement) {
  for (const EquationText& equation : equation_texts(problem)) {
    if (uses(equation, name)) replace_word(*equation.text, name, replacement);
  }
}

}  // namespace dsml::engine
