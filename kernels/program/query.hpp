// An instruction that the interpreter leaves to its caller.
#pragma once

#include "program.hpp"

namespace dsml::kernels {

/// A point whose features lie in registers.
struct Operands {
  const double* registers;
  const int* sources;

  DSML_HD double operator[](int feature) const { return registers[sources[feature]]; }
};

struct Query {
  Op op;
  int gp;
  const int* sources;  ///< the registers of its arguments
  bool is_at_features;
  int result;  ///< its register

  DSML_HD Query(const Code& code, int index)
      : op(code.instructions[index].op),
        gp(code.instructions[index].a),
        sources(code.lists + code.instructions[index].b),
        is_at_features(code.instructions[index].c != 0),
        result(code.first_result + index) {}
};

}  // namespace dsml::kernels
