// The integral of a Gaussian over each cell of one axis.
#pragma once

#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

struct Edge {
  Doubles at;       ///< In sigmas from the beam's centre.
  Doubles density;  ///< Of the standard normal distribution.
  Doubles tail;     ///< The mass further out, on the edge's own side.
};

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
  constexpr double kPerRootTwoPi = 0.3989422804014327;
  const Doubles at = xsimd::min(xsimd::max(sigmas, Doubles(-cutoff)), Doubles(cutoff));
  const Doubles distance = xsimd::abs(at);
  const Doubles bell =
      xsimd::select(distance < Doubles(cutoff), exp_in_range(at * at * -0.5), Doubles(0.0));
  return {at, bell * kPerRootTwoPi,
          bell * (polynomial(distance, kNumerator) / polynomial(distance, kDenominator))};
}

inline void profile(const ProfileJob& job) {
  const double width = 2 * job.half_width * job.per_sigma;
  for (Index i = 0; i < job.count; i += kDoubles) {
    const Doubles centre = lane_numbers() + static_cast<double>(i) + job.first_offset;
    const Edge low = edge_at((centre - job.half_width) * job.per_sigma, job.cutoff);
    const Edge high = edge_at((centre + job.half_width) * job.per_sigma, job.cutoff);
    const auto straddles = (low.at < Doubles(0.0)) & (high.at > Doubles(0.0));
    // Across a sliver of the beam the tails cancel, and the trapezium rule is the more exact.
    const Doubles share = width < 1e-5 ? (low.density + high.density) * (width / 2)
                                       : xsimd::select(straddles, 1.0 - low.tail - high.tail,
                                                       xsimd::abs(low.tail - high.tail));
    double* out = job.profile + i;
    share.store_unaligned(out);
    if (job.rows <= kByCentre) continue;
    (low.density - high.density).store_unaligned(out + kByCentre * job.stride);
    const Doubles low_slope = low.at * low.density;
    const Doubles high_slope = high.at * high.density;
    (low_slope - high_slope).store_unaligned(out + kByCentreTwice * job.stride);
    if (job.rows <= kByCentreAndWidth) continue;
    const Doubles low_bend = low.at * low_slope - low.density;
    const Doubles high_bend = high.at * high_slope - high.density;
    (low_bend - high_bend).store_unaligned(out + kByCentreAndWidth * job.stride);
    (low.at * low_bend - high.at * high_bend).store_unaligned(out + kByWidthTwice * job.stride);
  }
}

}  // namespace
}  // namespace beamtrack::kernels
