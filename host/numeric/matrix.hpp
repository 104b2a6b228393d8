// Storage that the vector code may read a little past.
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <span>
#include <vector>

#include "kernels/gp/covariance.hpp"

namespace dsml::numeric {

/// Vector loads may touch this many doubles beyond the last one that they use.
inline constexpr int kPadding = 8;

template <class T>
struct CacheLineAllocator {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{64};

  T* allocate(std::size_t count) { return static_cast<T*>(::operator new(count * sizeof(T), kAlignment)); }
  void deallocate(T* memory, std::size_t /*count*/) { ::operator delete(memory, kAlignment); }
  bool operator==(const CacheLineAllocator&) const = default;
};

using Buffer = std::vector<double, CacheLineAllocator<double>>;

/// Column-major. A set of points is a matrix with a row for each point.
class Matrix {
 public:
  Matrix() : Matrix(0, 0) {}
  Matrix(int rows, int columns)
      : rows_(rows), columns_(columns), values_((static_cast<std::size_t>(rows) * columns) + kPadding) {}

  /// A Buffer's own copy would go one element at a time.
  Matrix(const Matrix& other) : Matrix(other.rows_, other.columns_) { std::ranges::copy(other.values_, data()); }
  Matrix(Matrix&&) = default;
  Matrix& operator=(const Matrix& other) { return *this = Matrix(other); }
  Matrix& operator=(Matrix&&) = default;
  ~Matrix() = default;

  static Matrix from_column(std::span<const double> values) {
    Matrix matrix(static_cast<int>(values.size()), 1);
    std::ranges::copy(values, matrix.data());
    return matrix;
  }

  /// `values` holds one row after another.
  static Matrix from_rows(std::span<const double> values, int columns) {
    Matrix matrix(columns == 0 ? 0 : static_cast<int>(values.size() / columns), columns);
    for (int row = 0; row < matrix.rows(); ++row) {
      for (int column = 0; column < columns; ++column) {
        matrix(row, column) = *kernels::strided(&values[column], row, columns);
      }
    }
    return matrix;
  }

  [[nodiscard]] int rows() const { return rows_; }
  [[nodiscard]] int columns() const { return columns_; }
  [[nodiscard]] double* data() { return values_.data(); }
  [[nodiscard]] const double* data() const { return values_.data(); }
  [[nodiscard]] std::span<double> column(int index) {
    return {kernels::strided(data(), index, rows_), static_cast<std::size_t>(rows_)};
  }
  [[nodiscard]] std::span<const double> column(int index) const {
    return {kernels::strided(data(), index, rows_), static_cast<std::size_t>(rows_)};
  }
  double& operator()(int row, int column) { return kernels::strided(data(), column, rows_)[row]; }
  double operator()(int row, int column) const { return kernels::strided(data(), column, rows_)[row]; }

  [[nodiscard]] kernels::Points points() const { return {data(), rows_}; }

  [[nodiscard]] std::vector<double> row(int index) const {
    std::vector<double> values(columns_);
    for (int column = 0; column < columns_; ++column) values[column] = (*this)(index, column);
    return values;
  }

  [[nodiscard]] Matrix select_rows(std::span<const int> chosen) const {
    Matrix matrix(static_cast<int>(chosen.size()), columns_);
    for (int column = 0; column < columns_; ++column) {
      for (int row = 0; row < matrix.rows(); ++row) matrix(row, column) = (*this)(chosen[row], column);
    }
    return matrix;
  }

  /// Columns [first, first + count), transposed.
  [[nodiscard]] Matrix columns_as_rows(int first, int count) const {
    Matrix matrix(count, rows_);
    for (int row = 0; row < count; ++row) {
      for (int column = 0; column < rows_; ++column) matrix(row, column) = (*this)(column, first + row);
    }
    return matrix;
  }

  [[nodiscard]] Matrix stacked_on(const Matrix& lower) const {
    Matrix matrix(rows_ + lower.rows(), std::max(columns_, lower.columns()));
    for (int index = 0; index < matrix.columns(); ++index) {
      if (rows_ > 0) std::ranges::copy(column(index), matrix.column(index).begin());
      if (lower.rows() > 0) std::ranges::copy(lower.column(index), matrix.column(index).begin() + rows_);
    }
    return matrix;
  }

 private:
  int rows_;
  int columns_;
  Buffer values_;
};

}  // namespace dsml::numeric
