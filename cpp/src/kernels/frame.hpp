// Reading a frame of any count type.
#pragma once

#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

template <class Count>
FrameTotals load_frame(const FrameJob& job) {
  const auto* __restrict counts = static_cast<const Count*>(job.counts);
  double* __restrict frame = job.frame;
  const Index size = job.size;
  for (Index i = 0; i < size; ++i) frame[i] = static_cast<double>(counts[i]);

  Doubles total(0.0);
  Doubles highest(0.0);
  Doubles lowest(0.0);
  for (Index i = 0; i < size; i += kDoubles) {
    const Doubles count =
        xsimd::select(load(job.live + i) > Doubles(0.0), load(frame + i), Doubles(0.0));
    count.store_unaligned(frame + i);
    total += count;
    highest = xsimd::max(highest, count);
    if constexpr (std::is_signed_v<Count>) lowest = xsimd::min(lowest, count);
  }
  return {xsimd::any(lowest < Doubles(0.0)) ? kNaN : sum(total), largest(highest)};
}

/// The spare entries of one of the two must be zero.
inline double dot(const double* left, const double* right, Index size) {
  Doubles total(0.0);
  for (Index i = 0; i < size; i += kDoubles) {
    total = xsimd::fma(load(left + i), load(right + i), total);
  }
  return sum(total);
}

}  // namespace
}  // namespace beamtrack::kernels
