// Eigen picks its vector instructions when it is compiled, so eigen_routines.cpp is compiled once
// for each instruction set, with Eigen in a namespace of its own. Only plain pointers cross over.
#pragma once

namespace dsml::numeric {

template <class T>
struct Span2d {
  T* data;
  int rows;
  int columns;
};

using Input = Span2d<const double>;
using Output = Span2d<double>;

struct EigenRoutines {
  bool (*cholesky)(Output matrix);
  void (*solve)(Input factor, bool transposed, Output right);
  void (*invert)(Input factor, Output inverse);
  void (*add_product)(double scale, Input a, Input b, Output result);
  void (*add_gram)(double scale, Input a, bool of_columns, Output result);
};

EigenRoutines baseline_routines();
EigenRoutines avx2_routines();

}  // namespace dsml::numeric
