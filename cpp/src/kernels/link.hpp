// Weighing cells and placing time tags.
#pragma once

#include "kernels/decisions.hpp"
#include "kernels/link_jobs.hpp"
#include "kernels/tracking.hpp"
#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

/// Of a logarithm's series: enough for a hundredth of a weight's step.
constexpr std::size_t kWeightTerms = 6;

/// Rows are written in order, so that each one's spare lanes are overwritten by the next.
inline double weigh(const CellsJob& shared, const WeightMaps& maps) {
  const auto [weights, contrasts] = maps;
  const CellsJob job = shared;  // A local copy is known not to change when weights are stored.
  const Doubles rounder(kRounder * kWeightStep);
  const Doubles zero(0.0);
  Doubles captured = zero;
  for (Index row = 0; row < job.rows; ++row) {
    const auto [along, peak] = light_in_row(job, row);
    for (Index col = 0; col < job.cols; col += kDoubles) {
      const Index cell = row * job.stride + col;
      const Doubles gain = load(job.gain + cell);
      const Doubles pulse = first_lanes(load(along + col), job.cols - col) * peak * gain;
      const Doubles noise =
          xsimd::fma(gain, Doubles(job.background), load(job.dark + cell) + job.floor);
      const Doubles least = xsimd::select(gain > zero, Doubles(kWeightStep), zero);
      const Doubles contrast = pulse / noise;
      const Doubles exact = log_positive<kWeightTerms>(1.0 + contrast);
      const Doubles rounded = xsimd::max(exact, least) + rounder;
      const Doubles weight = rounded - rounder;
      weight.store_unaligned(weights + cell);
      xsimd::fma(1.0 + contrast, weight - exact, contrast).store_unaligned(contrasts + cell);
      captured += pulse;
    }
  }
  return sum(captured);
}

struct RoughLog {
  Floats log;
  Floats per_sum;  ///< 1 / (1 + x), which the same division gives.
};

/// ln(1 + x) for x from 0 to 1e30, to 1e-6 of itself.
BEAMTRACK_INLINE RoughLog rough_log1p(Floats x) {
  const Floats one(1.0F);
  const Floats whole = x + one;
  // Scaled by a power of two, 1 + x is within a factor of √2 of 1.
  const FloatWords doublings = (bits_of(whole) - bits_of(Floats(0.70710678F))) >> 23;
  const Floats scale = from_bits(bits_of(one) - (doublings << 23));
  const Floats above = xsimd::fma(x, scale, scale - one);
  const Floats both = above + 2.0F;
  const Floats per_product = one / (both * whole);
  const Floats ratio = above * (whole * per_product);
  const Floats square = ratio * ratio;
  Floats series = xsimd::fma(square, Floats(0.41202F), Floats(0.666556F));
  series = xsimd::fma(series, square, Floats(2.0F));
  const Floats exponent = from_bits(doublings | bits_of(Floats(0x1p23F))) - 0x1p23F;
  return {xsimd::fma(ratio, series, exponent * static_cast<float>(kLn2)), both * per_product};
}

inline void weigh_by_shape(const ShapeJob& shared) {
  const ShapeJob job = shared;
  constexpr Index kRun = 64;
  const Doubles rounder(kRounder * kWeightStep);
  for (Index first = 0; first < job.size; first += kRun) {
    const Index size = job.size - first < kRun ? job.size - first : kRun;
    float contrasts[2 * kRun + kFloats];
    float densities[2 * kRun + kFloats];
    for (Index i = 0; i < size; ++i) {
      const Photon photon = job.photons[first + i];
      contrasts[2 * i] = contrasts[2 * i + 1] =
          static_cast<float>(job.contrasts[photon % (1U << kPhaseShift)]);
      std::memcpy(densities + 2 * i, job.densities + 2 * ((photon >> kPhaseShift) % kPhases),
                  2 * sizeof(float));
    }
    Floats(0.0F).store_unaligned(contrasts + 2 * size);
    Floats(0.0F).store_unaligned(densities + 2 * size);
    for (Index i = 0; i < 2 * size; i += kFloats) {
      const Floats density = load(densities + i);
      const auto [log, per_sum] = rough_log1p(load(contrasts + i) * density);
      (density * per_sum).store_unaligned(job.gains + 2 * first + i);
      double* const weights = job.weights + 2 * first + i;
      store_as_doubles(log, weights);
      for (Index k = 0; k < kFloats; k += kDoubles) {
        ((load(weights + k) + rounder) - rounder).store_unaligned(weights + k);
      }
    }
  }
}

inline void rough_log(double* values, Index size) {
  for (Index i = 0; i < size; i += kDoubles) {
    log_positive<4>(xsimd::max(load(values + i), Doubles(1e-290))).store_unaligned(values + i);
  }
}

inline double spread_score(const double* counts, const double* contrasts, double share,
                           Index size) {
  Doubles total(0.0);
  for (Index i = 0; i < size; i += kDoubles) {
    const Doubles weight =
        log_positive<4>(1.0 + first_lanes(load(contrasts + i), size - i) * share);
    total = xsimd::fma(first_lanes(load(counts + i), size - i), weight, total);
  }
  return sum(total);
}

// In doubles, as vector units before AVX-512 cannot multiply 64-bit integers.
template <bool kWithPhases>
void place_tags_as(const PlaceJob& shared) {
  const PlaceJob job = shared;
  const std::int64_t* __restrict ticks = job.ticks;
  const std::int64_t* __restrict cells = job.cells;
  Photon* __restrict photons = job.photons;
  const std::uint64_t bias = std::bit_cast<std::uint64_t>(kRounder) - job.origin;
  const auto floor_of = [](double less_half) { return (less_half + kRounder) - kRounder; };
  const double slot_lead = job.lead - 0.5;
  const double symbol_lead = job.lead / job.slots - 0.5;
  const double symbol_rate = job.rate / job.slots;
  const double wrap = job.slots * kMostSymbols - 1;
  for (Index i = 0; i < job.size; ++i) {
    const double time =
        std::bit_cast<double>(static_cast<std::uint64_t>(ticks[i]) + bias) - kRounder;
    const double slot = floor_of(time * job.rate + slot_lead);
    const double symbol = floor_of(time * symbol_rate + symbol_lead);
    const double place = (slot * kMostSymbols + kRounder) - symbol * wrap;
    photons[i] =
        std::bit_cast<std::uint64_t>(place) << kPlaceShift | static_cast<std::uint64_t>(cells[i]);
    if constexpr (kWithPhases) {
      const double phase = (time * job.rate + job.lead - slot) * kPhases - 0.5 + kRounder;
      photons[i] |= (std::bit_cast<std::uint64_t>(phase) & (kPhases - 1)) << kPhaseShift;
    }
  }
}

inline void place_tags(const PlaceJob& job) {
  job.with_phases ? place_tags_as<true>(job) : place_tags_as<false>(job);
}

inline void add_scaled(const double* values, double factor, Index size, double* sums) {
  for (Index i = 0; i < size; i += kDoubles) {
    xsimd::fma(load(values + i), Doubles(factor), load(sums + i)).store_unaligned(sums + i);
  }
}

/// Every fault sets a sign bit, which needs no 64-bit comparison and so vectorises everywhere.
inline bool events_in_order(const std::int64_t* ticks, const std::int64_t* cells, Index size,
                            Index cell_count) {
  const auto last_cell = static_cast<std::uint64_t>(cell_count - 1);
  const auto off_array = [&](Index i) {
    const auto cell = static_cast<std::uint64_t>(cells[i]);
    return cell | (last_cell - cell);
  };
  std::uint64_t faults = size > 0 ? off_array(size - 1) : 0;
  for (Index i = 0; i + 1 < size; ++i) {
    const auto now = static_cast<std::uint64_t>(ticks[i]);
    const auto next = static_cast<std::uint64_t>(ticks[i + 1]);
    const std::uint64_t step = next - now;
    // The step's sign, unless the subtraction overflowed.
    faults |= off_array(i) | (step ^ ((next ^ now) & (step ^ next)));
  }
  return faults >> 63U == 0;
}

constexpr LinkKernels kLinkKernels{
    weigh,    spread_score, weigh_by_shape, measure,    update_motion, mix_motion,     decide,
    bit_llrs, rough_odds,   rough_log,      place_tags, add_scaled,    events_in_order};

}  // namespace
}  // namespace beamtrack::kernels
