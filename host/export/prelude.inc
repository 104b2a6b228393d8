// What depends on the precision.
namespace numbers {
constexpr real sqrt2 = real(1.4142135623730951);
constexpr real inv_sqrtpi = real(0.56418958354775628);
}  // namespace numbers

/// Past this a squared distance could overflow.
constexpr real kDivergence = real(sizeof(real) < 8 ? 1e18 : 1e100);

inline bool is_nan(real value) { return value != value; }
inline real decayed(real x) { return libm::exp(-x); }
