// The integral of a Gaussian over each cell of one axis.
#pragma once

#include "kernels/lanes.hpp"

namespace beamtrack::kernels {
namespace {

constexpr double kPerRootTwoPi = 0.3989422804014327;

template <class Lanes>
struct EdgeOf {
  Lanes at;       ///< In sigmas from the beam's centre.
  Lanes density;  ///< Of the standard normal distribution.
  Lanes tail;     ///< The mass further out, on the edge's own side.
};

using Edge = EdgeOf<Doubles>;

BEAMTRACK_INLINE Edge edge_at(Doubles sigmas, double cutoff) {
  // A minimax fit of tail / exp(−t²/2) on [0, 40], good to 3e-15 relative. Unlike a library's
  // erfc it shares its exponential with the density, and stays accurate far out.
  static constexpr double kNumerator[] = {0.5,
                                          0.7194147410935714,
                                          0.5105041498023466,
                                          0.2275553754683002,
                                          0.06899093773642744,
                                          0.01452480420338038,
                                          0.0020784634685431596,
                                          0.00018629898143257873,
                                          8.146603897238966e-06};
  static constexpr double kDenominator[] = {1.0,
                                            2.2367140429903287,
                                            2.3056479014271587,
                                            1.442356113023722,
                                            0.6058714651182843,
                                            0.17810371185840784,
                                            0.03687526774086079,
                                            0.005230355794409926,
                                            0.0004669822945319559,
                                            2.0420507670289942e-05};
  const Doubles at = xsimd::min(xsimd::max(sigmas, Doubles(-cutoff)), Doubles(cutoff));
  const Doubles distance = xsimd::abs(at);
  const Doubles bell =
      xsimd::select(distance < Doubles(cutoff), exp_in_range(at * at * -0.5), Doubles(0.0));
  return {at, bell * kPerRootTwoPi,
          bell * (polynomial(distance, kNumerator) / polynomial(distance, kDenominator))};
}

/// Likewise in single precision, with a fit on [0, `kRoughReach`].
template <class Lanes>
BEAMTRACK_INLINE EdgeOf<Lanes> rough_edge_at(Lanes sigmas) {
  static constexpr float kNumerator[] = {0.5F, 0.341855041F, 0.10830609F, 0.0144621856F};
  static constexpr float kDenominator[] = {1, 1.48159035F, 0.898796635F, 0.271050795F,
                                           0.0362658986F};
  const Lanes distance = xsimd::min(xsimd::abs(sigmas), Lanes(kRoughReach));
  const Lanes bell = xsimd::select(distance < Lanes(kRoughReach),
                                   rough_exp(distance * distance * -0.5F), Lanes(0.0F));
  return {sigmas, bell * static_cast<float>(kPerRootTwoPi),
          bell * (horner(distance, kNumerator) / horner(distance, kDenominator))};
}

template <class Lanes>
BEAMTRACK_INLINE Lanes share_between(const EdgeOf<Lanes>& low, const EdgeOf<Lanes>& high) {
  const Lanes zero(RealOf<Lanes>{0});
  return xsimd::select((low.at < zero) & (high.at > zero), RealOf<Lanes>{1} - low.tail - high.tail,
                       xsimd::abs(low.tail - high.tail));
}

/// The beam's share between two edges that are `width` sigmas apart.
BEAMTRACK_INLINE Doubles share_between(const Edge& low, const Edge& high, double width) {
  // Across a sliver of the beam the tails cancel, and the trapezium rule is the more exact.
  if (width < 1e-5) return (low.density + high.density) * (width / 2);
  return share_between(low, high);
}

/// The first `rows` of a profile, but for the share.
template <class Lanes>
BEAMTRACK_INLINE void store_derivatives(const EdgeOf<Lanes>& low, const EdgeOf<Lanes>& high,
                                        int rows, RealOf<Lanes>* out, Index stride) {
  if (rows <= kByCentre) return;
  (low.density - high.density).store_unaligned(out + kByCentre * stride);
  const Lanes low_slope = low.at * low.density;
  const Lanes high_slope = high.at * high.density;
  (low_slope - high_slope).store_unaligned(out + kByCentreTwice * stride);
  if (rows <= kByCentreAndWidth) return;
  const Lanes low_bend = low.at * low_slope - low.density;
  const Lanes high_bend = high.at * high_slope - high.density;
  (low_bend - high_bend).store_unaligned(out + kByCentreAndWidth * stride);
  (low.at * low_bend - high.at * high_bend).store_unaligned(out + kByWidthTwice * stride);
}

template <class Lanes, int kRows>
BEAMTRACK_INLINE void rough_profiles(const RoughJob& job) {
  const Index stride = job.cells.profile_stride;
  const auto lay = [&](const RoughAxis& axis, Index count) {
    for (Index i = 0; i < count; i += Index{Lanes::size}) {
      const Lanes offset =
          counting<Lanes>() + (static_cast<float>(i) + axis.first_cell) + axis.offset;
      const EdgeOf<Lanes> low = rough_edge_at((offset - job.half_width) * axis.per_sigma);
      const EdgeOf<Lanes> high = rough_edge_at((offset + job.half_width) * axis.per_sigma);
      share_between(low, high).store_unaligned(axis.profile + i);
      store_derivatives(low, high, kRows, axis.profile + i, stride);
    }
  };
  lay(job.x, job.cells.cols);
  lay(job.y, job.cells.rows);
}

struct CellEdges {
  Edge low;
  Edge high;

  BEAMTRACK_INLINE CellEdges(const ProfileJob& job, Doubles offset)
      : low(edge_at((offset - job.half_width) * job.per_sigma, job.cutoff)),
        high(edge_at((offset + job.half_width) * job.per_sigma, job.cutoff)) {}

  BEAMTRACK_INLINE void store(const ProfileJob& job, Index at) const {
    double* out = job.profile + at;
    share_between(low, high, 2 * job.half_width * job.per_sigma).store_unaligned(out);
    store_derivatives(low, high, job.rows, out, job.stride);
  }
};

BEAMTRACK_INLINE CellEdges cells_from(const ProfileJob& job, Index first) {
  return {job, lane_numbers() + static_cast<double>(first) + job.first_offset};
}

BEAMTRACK_INLINE void profile_from(const ProfileJob& job, Index first) {
  for (Index i = first; i < job.count; i += kDoubles) cells_from(job, i).store(job, i);
}

inline void profile(const ProfileJob& job) { profile_from(job, 0); }

inline void profiles(const ProfileJob& x, const ProfileJob& y) {
  Index i = 0;
  for (; i < x.count && i < y.count; i += kDoubles) {
    const CellEdges along_x = cells_from(x, i);
    const CellEdges along_y = cells_from(y, i);
    along_x.store(x, i);
    along_y.store(y, i);
  }
  const ProfileJob& longer = x.count > y.count ? x : y;
  if (i < longer.count) profile_from(longer, i);
}

BEAMTRACK_INLINE void series_profile(const SeriesJob& job, Index stride) {
  const Doubles shift(job.shift);
  for (Index i = 0; i < job.count; i += kDoubles) {
    const auto term = [&](int power) { return load(job.terms + power * job.term_stride + i); };
    Doubles half_bend = term(kSeriesTerms - 1);
    Doubles slope = half_bend;
    Doubles share = xsimd::fma(slope, shift, term(kSeriesTerms - 2));
    slope = xsimd::fma(slope, shift, share);
    share = xsimd::fma(share, shift, term(kSeriesTerms - 3));
    for (int power = kSeriesTerms - 4; power >= 0; --power) {
      half_bend = xsimd::fma(half_bend, shift, slope);
      slope = xsimd::fma(slope, shift, share);
      share = xsimd::fma(share, shift, term(power));
    }
    share.store_unaligned(job.profile + i);
    if (stride == 0) continue;
    slope.store_unaligned(job.profile + kByCentre * stride + i);
    (half_bend + half_bend).store_unaligned(job.profile + kByCentreTwice * stride + i);
  }
}

BEAMTRACK_FLATTEN inline void series_profiles(const SeriesJob& x, const SeriesJob& y,
                                              Index stride) {
  series_profile(x, stride);
  series_profile(y, stride);
}

BEAMTRACK_FLATTEN inline void tile_profile(const ProfileJob& shared, const double* shifts) {
  const ProfileJob job = shared;  // A local copy is known not to change when shares are stored.
  const bool cells_touch = job.half_width == 0.5;
  for (Index node = 0; node < kTileSide; node += kDoubles) {
    const Doubles first = job.first_offset - load(shifts + node);
    const auto edge = [&](Index cell, double side) {
      return edge_at((first + (static_cast<double>(cell) + side)) * job.per_sigma, job.cutoff);
    };
    Edge low = edge(0, -job.half_width);
    for (Index cell = 0; cell < job.count; ++cell) {
      const Edge high = edge(cell, job.half_width);
      share_between(low, high, 2 * job.half_width * job.per_sigma)
          .store_unaligned(job.profile + cell * kTileSide + node);
      low = cells_touch ? high : edge(cell + 1, -job.half_width);
    }
  }
}

}  // namespace
}  // namespace beamtrack::kernels
