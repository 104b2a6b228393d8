#include "host/logs/fingerprint.hpp"

#include <boost/preprocessor/repetition.hpp>
#include <tuple>

#include "host/numeric/hash.hpp"

namespace dsml::engine {
namespace {

struct AnyMember {
  template <class T>
  operator T&() const;
};

template <class Struct, class... Members>
constexpr int member_count() {
  if constexpr (requires { Struct{Members{}..., AnyMember{}}; }) {
    return member_count<Struct, Members..., AnyMember>();
  } else {
    return sizeof...(Members);
  }
}

template <class Struct>
auto members_of(const Struct& value) {
#define DSML_TIE(z, count, unused)                                  \
  if constexpr (member_count<Struct>() == (count)) {                \
    const auto& [BOOST_PP_ENUM_PARAMS_Z(z, count, member)] = value; \
    return std::tie(BOOST_PP_ENUM_PARAMS_Z(z, count, member));      \
  }
  BOOST_PP_REPEAT_FROM_TO(1, 32, DSML_TIE, 0)
#undef DSML_TIE
}

template <class T>
std::uint64_t digest(const T& value) {
  numeric::Hash hash;
  if constexpr (std::is_pointer_v<T> || std::is_same_v<T, std::filesystem::path>) {
    // What they lead to is hashed instead.
  } else if constexpr (std::is_floating_point_v<T> || std::is_same_v<T, std::string>) {
    hash.add(value);
  } else if constexpr (std::is_scalar_v<T>) {
    hash.add_bits(static_cast<std::uint64_t>(value));
  } else if constexpr (std::is_same_v<T, Matrix>) {
    for (int column = 0; column < value.columns(); ++column) hash.add_all(value.column(column));
  } else if constexpr (requires { value.has_value(); }) {
    if (value) hash.add_bits(digest(*value));
  } else if constexpr (std::ranges::range<T>) {
    for (const auto& element : value) hash.add_bits(digest(element));
  } else if constexpr (!std::is_aggregate_v<T>) {
    hash.add_bits(digest(value.first));
    hash.add_bits(digest(value.second));
  } else {
    const auto digests = [](const T& own) {
      return std::apply([](const auto&... members) { return std::array{digest(members)...}; }, members_of(own));
    };
    const auto given = digests(value);
    const auto defaults = digests(T{});
    for (std::size_t place = 0; place < given.size(); ++place) {
      if (given[place] != defaults[place]) hash.add_bits(given[place] + place);
    }
  }
  return hash.value();
}

}  // namespace

std::uint64_t fingerprint(Problem problem) {
  problem.file.clear();
  problem.lines.clear();
  problem.notes.clear();
  problem.text.clear();
  return digest(problem);
}

std::uint64_t fingerprint(const Plant& plant) {
  Problem problem = plant.problem();
  problem.functions = plant.vocabulary().functions();
  return fingerprint(std::move(problem));
}

std::uint64_t fingerprint(const Dataset& dataset) {
  numeric::Hash hash;
  hash.add_bits(digest(dataset.gps));
  for (int row = 0; row < dataset.transitions.rows(); ++row) {
    hash.add_all(dataset.transitions.values(row));
    hash.add_bits(dataset.transitions.origins()[row].follows ? 1 : 0);
  }
  for (const Episode& episode : dataset.episodes) {
    hash.add_bits(episode.is_start ? 1 : 0);
    for (const Episode::Instant& instant : episode.instants)
      hash.add_bits(digest(instant.signals) + digest(instant.time));
  }
  return hash.value();
}

}  // namespace dsml::engine
