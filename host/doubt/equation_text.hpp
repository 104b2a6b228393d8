// Finds and replaces words in the text of a plant's equations.
#pragma once

#include "dsml/problem.hpp"

namespace dsml::engine {

/// A name or a number.
struct Word {
  std::size_t first;
  std::string text;
  bool is_number;
};

std::vector<Word> words_in(const std::string& text);

void replace_word(std::string& text, const std::string& name, const std::string& replacement);

struct EquationText {
  std::string* text;
  std::string owner;                     ///< a state, an output or a definition
  std::vector<std::string> arguments{};  ///< of a definition that is a function
  bool is_definition = false;
};

/// Those of the states and the outputs, and the definitions that they use. They point into `problem`.
std::vector<EquationText> equation_texts(Problem& problem);

bool equations_use(Problem& problem, const std::string& name);
void replace_in_equations(Problem& problem, const std::string& name, const std::string& replacement);

}  // namespace dsml::engine
