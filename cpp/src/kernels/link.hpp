// Weighing cells, deciding symbols, and the sums that steer the tracker.
#pragma once

#include "kernels/link_jobs.hpp"
#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

/// Rows are written in order, so that each one's spare lanes are overwritten by the next.
inline double weigh(const CellsJob& shared, double* weights, std::int64_t* steps) {
  const CellsJob job = shared;  // A local copy is known not to change when weights are stored.
  const Doubles rounder(kRounder * kWeightStep);
  const Doubles zero(0.0);
  Doubles captured = zero;
  for (Index row = 0; row < job.rows; ++row) {
    const Doubles peak(job.signal * job.profile_y[row]);
    for (Index col = 0; col < job.cols; col += kDoubles) {
      const Index cell = row * job.stride + col;
      const Doubles gain = load(job.gain + cell);
      const Doubles pulse = first_lanes(load(job.profile_x + col), job.cols - col) * peak * gain;
      const Doubles noise =
          xsimd::fma(gain, Doubles(job.background), load(job.dark + cell) + job.floor);
      const Doubles least = xsimd::select(gain > zero, Doubles(kWeightStep), zero);
      const Doubles rounded = xsimd::max(log_positive(1.0 + pulse / noise), least) + rounder;
      (rounded - rounder).store_unaligned(weights + cell);
      (bits_of(rounded) - bits_of(rounder))
          .store_unaligned(reinterpret_cast<std::uint64_t*>(steps + cell));
      captured += pulse;
    }
  }
  return sum(captured);
}

inline void measure(const CellsJob& job, BeamSums& sums) {
  const Doubles zero(0.0);
  Doubles seen[3] = {zero, zero, zero};
  Doubles expected[3] = {zero, zero, zero};
  Doubles fisher[3][3] = {{zero, zero, zero}, {zero, zero, zero}, {zero, zero, zero}};
  for (Index col = 0; col < job.cols; col += kDoubles) {
    const Index lanes = job.cols - col;
    const Doubles share_x = first_lanes(load(job.profile_x + col), lanes) * job.signal;
    const Doubles slope_x =
        first_lanes(load(job.profile_x + job.profile_stride + col), lanes) * job.signal;
    for (Index row = 0; row < job.rows; ++row) {
      const Index cell = row * job.stride + col;
      const Doubles gain = load(job.gain + cell);
      const Doubles share_y = gain * job.profile_y[row];
      const Doubles slope_y = gain * job.profile_y[job.profile_stride + row];
      const Doubles by[3] = {slope_x * share_y, share_x * slope_y, share_x * share_y};
      const Doubles noise =
          xsimd::fma(gain, Doubles(job.background), load(job.dark + cell) + job.floor);
      const Doubles per_mean = 1.0 / (by[2] + noise);
      const Doubles count = load(job.counts + cell);
      for (int i = 0; i < 3; ++i) {
        const Doubles relative = by[i] * per_mean;
        seen[i] = xsimd::fma(relative, count, seen[i]);
        expected[i] += by[i];
        for (int j = 0; j <= i; ++j) fisher[i][j] = xsimd::fma(relative, by[j], fisher[i][j]);
      }
    }
  }
  for (int i = 0; i < 3; ++i) {
    sums.seen[i] = sum(seen[i]);
    sums.expected[i] = sum(expected[i]);
    for (int j = 0; j <= i; ++j) sums.fisher[i][j] = sums.fisher[j][i] = sum(fisher[i][j]);
  }
}

/// eˣ for x ≤ 0, to 4e-6 of itself, or e⁻⁴⁰ if that is more. Only the tracker sees these.
BEAMTRACK_INLINE Doubles rough_exp(Doubles x) {
  const Doubles doublings = xsimd::max(x, Doubles(-40.0)) * (1 / kLn2);
  const Doubles rounded = doublings + kRounder;
  const Doubles rest = doublings - (rounded - kRounder);
  Doubles power = xsimd::fma(rest, Doubles(0.009582853), Doubles(0.055906425));
  power = xsimd::fma(power, rest, Doubles(0.240240986));
  power = xsimd::fma(power, rest, Doubles(0.693124193));
  power = xsimd::fma(power, rest, Doubles(1.0));
  return from_bits(bits_of(power) + (bits_of(rounded) << 52));
}

inline void decide(const GroupJob& shared) {
  const GroupJob job = shared;
  const Index size = job.order * kGroupSymbols;
  if (job.steps != nullptr) {
    const std::int64_t* __restrict steps = job.steps;
    double* __restrict scores = job.scores;
    for (Index i = 0; i < size; ++i) scores[i] = static_cast<double>(steps[i]) * kWeightStep;
  }
  // One sum holds both the number of best slots and, where there is but one, which it is.
  constexpr double kPerSlot = 0x1p-16;
  const Doubles zero(0.0);
  const Doubles rounder(kRounder * kPosteriorStep);
  for (Index lane = 0; lane < kGroupSymbols; lane += kDoubles) {
    Doubles best = zero;
    for (Index i = lane; i < size; i += kGroupSymbols)
      best = xsimd::max(best, load(job.scores + i));
    Doubles total = zero;
    Doubles squares = zero;
    Doubles marks = zero;
    Doubles mark(1.0);
    for (Index i = lane; i < size; i += kGroupSymbols) {
      const Doubles score = load(job.scores + i);
      const Doubles odds = rough_exp(score - best);
      odds.store_unaligned(job.posteriors + i);
      total += odds;
      squares = xsimd::fma(odds, odds, squares);
      marks += xsimd::select(score == best, mark, zero);
      mark += kPerSlot;
    }
    const Doubles share = 1.0 / total;
    for (Index i = lane; i < size; i += kGroupSymbols) {
      const Doubles rounded = xsimd::fma(load(job.posteriors + i), share, rounder);
      (rounded - rounder).store_unaligned(job.posteriors + i);
    }
    const Doubles ties = (marks + kRounder) - kRounder;
    best.store_unaligned(job.verdicts->best + lane);
    ties.store_unaligned(job.verdicts->ties + lane);
    ((marks - ties) * (1 / kPerSlot)).store_unaligned(job.verdicts->slot + lane);
    (best + log_positive(total)).store_unaligned(job.verdicts->total + lane);
    (squares * share * share).store_unaligned(job.verdicts->purity + lane);
  }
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

constexpr LinkKernels kLinkKernels{weigh, measure, decide, add_scaled, events_in_order};

}  // namespace
}  // namespace beamtrack::kernels
