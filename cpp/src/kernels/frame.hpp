// Reading a frame of any count type.
#pragma once

#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

/// Hands `visit` each vector of counts, with 0 under the mask. Returns their sum, as `FrameTotals`.
template <class Count, class Visit>
BEAMTRACK_INLINE double read_frame(const FrameJob& job, Visit visit) {
  const auto* counts = static_cast<const Count*>(job.counts);
  const double* const live = job.live;
  const Index size = job.size;
  Doubles total(0.0);
  Doubles lowest(0.0);
  const auto take = [&](Index cell, const Count* from) {
    const Doubles given = load_as_doubles(from);
    const Doubles count =
        std::is_integral_v<Count>
            ? given * load(live + cell)
            : xsimd::select(load(live + cell) > Doubles(0.0), given, Doubles(0.0));
    total += count;
    if constexpr (std::is_signed_v<Count>) lowest = xsimd::min(lowest, count);
    visit(cell, count);
  };
  Index cell = 0;
  for (; cell + kDoubles <= size; cell += kDoubles) take(cell, counts + cell);
  if (cell < size) {
    // The caller's memory has no spare entries.
    Count rest[kDoubles];
    for (Index i = 0; i < kDoubles; ++i) rest[i] = counts[cell + i < size ? cell + i : cell];
    take(cell, rest);
  }
  return xsimd::any(lowest < Doubles(0.0)) ? kNaN : sum(total);
}

template <class Count>
BEAMTRACK_FLATTEN FrameTotals load_frame(const FrameJob& job) {
  Doubles highest(0.0);
  const double total = read_frame<Count>(job, [&, frame = job.frame](Index cell, Doubles count) {
    count.store_unaligned(frame + cell);
    highest = xsimd::max(highest, count);
  });
  return {total, largest(highest)};
}

template <class Count>
BEAMTRACK_FLATTEN FrameMoments first_moments(const FrameJob& job) {
  Doubles x(0.0);
  Doubles y(0.0);
  const double total = read_frame<Count>(job, [&](Index cell, Doubles count) {
    x = xsimd::fma(count, load(job.lever_x + cell), x);
    y = xsimd::fma(count, load(job.lever_y + cell), y);
  });
  return {total, sum(x), sum(y)};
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
