// What the sums over cells need in either precision. `Lanes` is a vector of doubles or of floats.
#pragma once

#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

// A row of a small array would leave most of a wider vector empty.
#if XSIMD_WITH_AVX512F
using RowFloats = xsimd::batch<float, xsimd::avx2>;
#else
using RowFloats = Floats;
#endif
#if XSIMD_WITH_AVX
using FourFloats = xsimd::batch<float, xsimd::sse4_2>;
#else
using FourFloats = Floats;
#endif

template <class Lanes>
using RealOf = typename Lanes::value_type;

template <class Lanes>
constexpr bool kIsRough = std::is_same_v<RealOf<Lanes>, float>;

/// 0, 1, 2, … across the lanes.
template <class Lanes>
BEAMTRACK_INLINE Lanes counting() {
  static constexpr RealOf<Lanes> kNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
  static_assert(Lanes::size <= 8);
  return Lanes::load_unaligned(kNumbers);
}

/// The lanes of `values` that lie within the first `count`, and zero in the others.
template <class Lanes>
BEAMTRACK_INLINE Lanes leading(Lanes values, Index count) {
  return xsimd::select(counting<Lanes>() < Lanes(static_cast<RealOf<Lanes>>(count)), values,
                       Lanes(RealOf<Lanes>{0}));
}

/// The sum of each vector's lanes.
template <class Lanes, std::size_t kCount>
BEAMTRACK_INLINE void sum_each(const Lanes (&vectors)[kCount], RealOf<Lanes>* sums) {
  if constexpr (kIsRough<Lanes>) {
    constexpr int kLanes = Lanes::size;
    unroll<(kCount + kLanes - 1) / kLanes>([&](auto group) {
      Lanes rows[kLanes];
      unroll<kLanes>([&](auto i) { rows[i] = vectors[(group * kLanes + i) % kCount]; });
      xsimd::haddp(rows).store_unaligned(sums + group * kLanes);
    });
  } else {
    unroll<kCount>([&](auto i) { sums[i] = sum(vectors[i]); });
  }
}

template <class Lanes, std::size_t kSize>
BEAMTRACK_INLINE Lanes horner(Lanes x, const float (&coefficients)[kSize]) {
  Lanes total(coefficients[kSize - 1]);
  unroll<kSize - 1>([&](auto i) { total = total * x + coefficients[kSize - 2 - i]; });
  return total;
}

/// eˣ for x in [−87, 0], to 2 ulp near 0.
template <class Lanes>
BEAMTRACK_INLINE Lanes rough_exp(Lanes x) {
  using Bits = xsimd::batch<std::int32_t, typename Lanes::arch_type>;
  static constexpr float kTaylor[] = {1, 1, 1.0F / 2, 1.0F / 6, 1.0F / 24, 1.0F / 120, 1.0F / 720};
  constexpr float kRounds = 0x1.8p23F;
  const Lanes rounded = x * static_cast<float>(1 / kLn2) + kRounds;
  const Lanes rest = x - (rounded - kRounds) * static_cast<float>(kLn2);
  return std::bit_cast<Lanes>(std::bit_cast<Bits>(horner(rest, kTaylor)) +
                              (std::bit_cast<Bits>(rounded) << 23));
}

template <class Lanes>
struct Logarithm {
  Lanes log;
  Lanes per_top;
};

/// As `log_ratio`. Floats must lie from 1e-18 to 1e18.
template <class Lanes>
BEAMTRACK_INLINE Logarithm<Lanes> log_of_ratio(Lanes top, Lanes bottom) {
  if constexpr (kIsRough<Lanes>) {
    using Bits = xsimd::batch<std::int32_t, typename Lanes::arch_type>;
    // The last term also stands in for those after it.
    static constexpr float kAtanh[] = {2, 2.0F / 3, 2.0F / 5, 2.0F / 6.85F};
    const Bits doublings =
        (std::bit_cast<Bits>(top) - std::bit_cast<Bits>(bottom) + (1 << 22)) & Bits(-(1 << 23));
    const auto near = std::bit_cast<Lanes>(std::bit_cast<Bits>(top) - doublings);
    const Lanes both = near + bottom;
    const Lanes per_product = 1.0F / (both * top);
    const Lanes ratio = (near - bottom) * top * per_product;
    return {ratio * horner(ratio * ratio, kAtanh) +
                xsimd::to_float(doublings) * static_cast<float>(kLn2 / (1 << 23)),
            both * per_product};
  } else {
    const auto [log, per_top] = log_ratio(top, bottom);
    return {log, per_top};
  }
}

}  // namespace
}  // namespace beamtrack::kernels
