// The module that reads MATLAB's files of versions 5 and 7.3.
#include <matio.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <mutex>

#include "host/io/matlab.hpp"

namespace dsml::io {
namespace {

constexpr int kDeepestStruct = 8;
constexpr std::size_t kMostColumns = 1024;
constexpr std::size_t kMostValues = 200'000'000;

/// matio reports through one function for the whole process, and HDF5 may lack locks of its own.
std::mutex reading;
std::string* complaint = nullptr;

void complain(int level, char* message) {  // NOLINT(readability-non-const-parameter): matio's signature
  if (complaint != nullptr && complaint->empty() && level <= MATIO_LOG_LEVEL_CRITICAL) *complaint = message;
}

template <class Number>
std::vector<double> converted(const matvar_t& variable) {
  const auto* first = static_cast<const Number*>(variable.data);
  return {first, first + (variable.nbytes / sizeof(Number))};
}

/// Empty for text, cells, objects and complex numbers.
std::vector<double> numbers_of(const matvar_t& variable) {
  if (variable.data == nullptr || variable.isComplex != 0) return {};
  switch (variable.class_type) {
    case MAT_C_DOUBLE:
      return converted<double>(variable);
    case MAT_C_SINGLE:
      return converted<float>(variable);
    case MAT_C_INT8:
      return converted<std::int8_t>(variable);
    case MAT_C_UINT8:
      return converted<std::uint8_t>(variable);
    case MAT_C_INT16:
      return converted<std::int16_t>(variable);
    case MAT_C_UINT16:
      return converted<std::uint16_t>(variable);
    case MAT_C_INT32:
      return converted<std::int32_t>(variable);
    case MAT_C_UINT32:
      return converted<std::uint32_t>(variable);
    case MAT_C_INT64:
      return converted<std::int64_t>(variable);
    case MAT_C_UINT64:
      return converted<std::uint64_t>(variable);
    default:
      return {};
  }
}

std::size_t size_of(const matvar_t& variable) {
  double size = variable.dims == nullptr ? 0 : 1;
  for (int axis = 0; size > 0 && axis < variable.rank; ++axis) size *= static_cast<double>(variable.dims[axis]);
  return static_cast<std::size_t>(std::min(size, 1e18));
}

void add_matrix(const matvar_t& variable, const std::string& name, NamedColumns& columns) {
  std::vector<double> values = numbers_of(variable);
  if (values.size() < 2 || values.size() != size_of(variable)) return;
  if (std::count(variable.dims, variable.dims + variable.rank, values.size()) == 1) {
    columns[name] = std::move(values);
    return;
  }
  const std::size_t rows = variable.dims[0];
  const std::size_t width = values.size() / rows;
  for (std::size_t index = 0; variable.rank == 2 && index < values.size(); ++index) {
    if (width <= kMostColumns)
      columns[name + "(:," + std::to_string((index / rows) + 1) + ")"].push_back(values[index]);
    // Simulink's To File block has a row for each signal.
    if (rows < width && rows <= kMostColumns)
      columns[name + "(" + std::to_string((index % rows) + 1) + ",:)"].push_back(values[index]);
  }
}

void add_variable(matvar_t& variable, const std::string& name, int depth, NamedColumns& columns) {
  if (variable.class_type != MAT_C_STRUCT) {
    add_matrix(variable, name, columns);
    return;
  }
  const std::size_t count = size_of(variable);
  char* const* fields = Mat_VarGetStructFieldnames(&variable);
  if (depth == kDeepestStruct || count > kMostColumns || fields == nullptr || variable.data == nullptr) return;
  for (std::size_t element = 0; element < count; ++element) {
    const std::string prefix = count == 1 ? name + "." : name + "(" + std::to_string(element + 1) + ").";
    for (unsigned field = 0; field < Mat_VarGetNumberOfFields(&variable); ++field) {
      matvar_t* inner = Mat_VarGetStructFieldByIndex(&variable, field, element);
      if (inner != nullptr && fields[field] != nullptr)
        add_variable(*inner, prefix + fields[field], depth + 1, columns);
    }
  }
}

}  // namespace
}  // namespace dsml::io

void dsml_read_matlab(const char* path, dsml::io::NamedColumns* columns, std::string* failure) {
  using namespace dsml::io;
  const std::scoped_lock lock(reading);
  complaint = failure;
  Mat_LogInitFunc("dsml", complain);
  if (const std::unique_ptr<mat_t, decltype(&Mat_Close)> file{Mat_Open(path, MAT_ACC_RDONLY), Mat_Close}) {
    while (const std::unique_ptr<matvar_t, decltype(&Mat_VarFree)> variable{Mat_VarReadNextInfo(file.get()),
                                                                            Mat_VarFree}) {
      const bool is_numeric = variable->class_type >= MAT_C_DOUBLE && variable->class_type <= MAT_C_UINT64;
      if (variable->name == nullptr || *variable->name == 0 || size_of(*variable) > kMostValues ||
          (!is_numeric && variable->class_type != MAT_C_STRUCT))
        continue;
      if (Mat_VarReadDataAll(file.get(), variable.get()) != 0 && failure->empty()) *failure = "it ends early";
      if (failure->empty()) add_variable(*variable, variable->name, 0, *columns);
    }
  } else if (failure->empty()) {
    *failure = "matio cannot open it";
  }
  complaint = nullptr;
}
