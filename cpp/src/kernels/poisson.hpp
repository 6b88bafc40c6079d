// Poisson draws with small means, by inverting the distribution in all lanes at once. Single
// precision settles nearly every draw; the few that lie too near a step are left to the caller.
#pragma once

#include "kernels/split_mix.hpp"
#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

using HalfWords = xsimd::batch<std::uint32_t>;

/// The distribution is within 1e-9 of 1 by this count.
constexpr int kLargestSmallCount = 90;
/// Exceeds the rounding error of the distribution function (1.1e-5) plus the draw's last bit.
constexpr float kDoubt = 0x1p-16F;

struct Reciprocals {
  float of[kLargestSmallCount + 1]{};
  constexpr Reciprocals() {
    for (int k = 1; k <= kLargestSmallCount; ++k) of[k] = 1.0F / static_cast<float>(k);
  }
};

/// One vector of draws on their way up the distribution function.
class Inversion {
 public:
  BEAMTRACK_INLINE void start(const double* means, std::uint64_t& key) {
    float rounded[kFloats];
    std::uint64_t words[kDoubles];
    for (Index i = 0; i < kFloats; ++i) rounded[i] = static_cast<float>(means[i]);
    for (std::uint64_t& word : words) word = mix(key += kStreamStep);
    draw_ = std::bit_cast<HalfWords>(Words::load_unaligned(words)) >> (32 - kDrawBits);
    // The least mean, like the least probability below, keeps denormal numbers out.
    const Floats least(1e-8F);
    const auto is_small = load(rounded) < Floats(static_cast<float>(kLargeMean));
    mean_ = xsimd::select(is_small, xsimd::max(load(rounded), least), least);
    probability_ = xsimd::exp(-mean_);
    const auto one_plus_draw =
        std::bit_cast<Floats>(draw_ | std::bit_cast<HalfWords>(Floats(1.0F)));
    // A large mean starts with no margin, and so ends in doubt.
    margin_ = xsimd::select(is_small, probability_ - (one_plus_draw - (1 + kDoubt)), Floats(0.0F));
  }

  /// The distribution function less the draw, plus `kDoubt`.
  [[nodiscard]] BEAMTRACK_INLINE Floats margin() const { return margin_; }

  /// `least` gathers the least margin that is not negative: as bits, those sort first.
  BEAMTRACK_INLINE void step(float per_count, HalfWords& count, HalfWords& least) {
    count += std::bit_cast<HalfWords>(margin_) >> 31;
    least = xsimd::min(least, std::bit_cast<HalfWords>(margin_));
    probability_ = xsimd::fma(probability_, mean_ * per_count, Floats(1e-27F));
    margin_ += probability_;
  }

  /// True if every lane is settled.
  BEAMTRACK_INLINE bool finish(HalfWords count, HalfWords least, std::int32_t* counts) const {
    least = xsimd::min(least, std::bit_cast<HalfWords>(margin_));
    const auto settled = std::bit_cast<Floats>(least) >= Floats(2 * kDoubt);
    const Floats bits =
        xsimd::select(settled, std::bit_cast<Floats>(count), std::bit_cast<Floats>(~draw_));
    std::bit_cast<xsimd::batch<std::int32_t>>(bits).store_unaligned(counts);
    return xsimd::all(settled);
  }

 private:
  HalfWords draw_;
  Floats mean_;
  Floats probability_;
  Floats margin_;
};

/// Draws `kSpare` counts.
BEAMTRACK_INLINE bool draw_group(const Inversion* started, std::int32_t* counts) {
  constexpr int kVectors = kSpare / kFloats;
  constexpr int kStepsAtOnce = 6;
  static constexpr Reciprocals kReciprocals;
  Inversion group[kVectors];
  HalfWords count[kVectors];
  HalfWords least[kVectors];
  unroll<kVectors>([&](auto i) {
    group[i] = started[i];
    count[i] = 0U;
    least[i] = ~0U;
  });
  for (int done = 0; done < kLargestSmallCount; done += kStepsAtOnce) {
    for (int k = done + 1; k <= done + kStepsAtOnce; ++k) {
      unroll<kVectors>([&](auto i) { group[i].step(kReciprocals.of[k], count[i], least[i]); });
    }
    Floats lowest = group[0].margin();
    unroll<kVectors - 1>([&](auto i) { lowest = xsimd::min(lowest, group[i + 1].margin()); });
    if (!xsimd::any(lowest < Floats(0.0F))) break;
  }
  bool settled = true;
  unroll<kVectors>(
      [&](auto i) { settled &= group[i].finish(count[i], least[i], counts + i * kFloats); });
  return settled;
}

/// Cell n uses the n-th half word of the stream, so the vector width does not change the result.
BEAMTRACK_FLATTEN inline bool draw_small_poisson(const double* means, Index size, std::uint64_t key,
                                                 std::int64_t* counts) {
  constexpr Index kChunk = 8 * kSpare;
  bool settled = true;
  for (Index first = 0; first < size; first += kChunk) {
    const Index cells = size - first < kChunk ? size - first : kChunk;
    // All are started first, since the exponentials would stall behind the groups' branches.
    Inversion started[kChunk / kFloats];
    for (Index group = 0; group < cells; group += kSpare) {
      for (Index cell = group; cell < group + kSpare; cell += kFloats) {
        started[cell / kFloats].start(means + first + cell, key);
      }
    }
    std::int32_t drawn[kChunk];
    for (Index group = 0; group < cells; group += kSpare) {
      settled &= draw_group(started + group / kFloats, drawn + group);
    }
    for (Index i = 0; i < cells; ++i) counts[first + i] = drawn[i];
  }
  return settled;
}

}  // namespace
}  // namespace beamtrack::kernels
