// Poisson draws with small means, by inverting the distribution in all lanes at once.
#pragma once

#include "kernels/split_mix.hpp"
#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

/// Cell n uses the n-th number of the stream, so the vector width does not change the result.
inline double draw_small_poisson(const double* means, Index size, std::uint64_t key,
                                 std::int64_t* counts) {
  constexpr Index kGroup = kSpare / kDoubles > 4 ? 4 : kSpare / kDoubles;
  constexpr Index kCells = kGroup * kDoubles;
  // Just under 1, so that rounding cannot leave a draw above the sum of all the probabilities.
  constexpr double kCeiling = 1 - 0x1p-46;
  constexpr int kLargestCount = 156;
  constexpr int kStepsAtOnce = 6;
  Doubles highest(0.0);
  for (Index first = 0; first < size; first += kCells) {
    std::uint64_t words[kCells];
    for (Index i = 0; i < kCells; ++i) {
      words[i] = mix(key + static_cast<std::uint64_t>(first + i + 1) * kStreamStep);
    }
    Doubles mean[kGroup];
    Doubles probability[kGroup];
    Doubles remaining[kGroup];
    Words count[kGroup];
    for (Index g = 0; g < kGroup; ++g) {
      const Index cell = first + g * kDoubles;
      const Doubles given = first_lanes(load(means + cell), size - cell);
      highest = xsimd::max(highest, given);
      mean[g] = xsimd::select(given < Doubles(kLargeMean), given, Doubles(0.0));
      probability[g] = exp_in_range(-mean[g]);
      const Words random = Words::load_unaligned(words + g * kDoubles) >> 12;
      remaining[g] = probability[g] - (from_bits(random | bits_of(Doubles(1.0))) - 1.0) * kCeiling;
      count[g] = std::uint64_t{0};
    }
    // `remaining` is the distribution function less the draw: its sign bit says to go on. Both it
    // and the probability are kept times k!, which saves dividing by k.
    Doubles k(0.0);
    for (int first_step = 0; first_step < kLargestCount; first_step += kStepsAtOnce) {
      for (int step = 0; step < kStepsAtOnce; ++step) {
        k += 1.0;
        for (Index g = 0; g < kGroup; ++g) {
          count[g] += bits_of(remaining[g]) >> 63;
          probability[g] *= mean[g];
          remaining[g] = xsimd::fma(remaining[g], k, probability[g]);
        }
      }
      Doubles lowest = remaining[0];
      for (Index g = 1; g < kGroup; ++g) lowest = xsimd::min(lowest, remaining[g]);
      if (!xsimd::any(lowest < Doubles(0.0))) break;
    }
    for (Index g = 0; g < kGroup; ++g) count[g].store_unaligned(words + g * kDoubles);
    const Index drawn = size - first < kCells ? size - first : kCells;
    if (drawn == kCells) {
      for (Index i = 0; i < kCells; ++i) counts[first + i] = static_cast<std::int64_t>(words[i]);
    } else {
      for (Index i = 0; i < drawn; ++i) counts[first + i] = static_cast<std::int64_t>(words[i]);
    }
  }
  return largest(highest);
}

}  // namespace
}  // namespace beamtrack::kernels
