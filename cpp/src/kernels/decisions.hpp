// From the slots' scores to decisions and soft values, with one symbol in each lane.
#pragma once

#include "kernels/link_jobs.hpp"
#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

/// eˣ for x ≤ 40, to 1e-4 of itself, or e⁻⁴⁰ if that is more. No soft value rests on these.
BEAMTRACK_INLINE Floats rough_exp(Floats x) {
  const Floats rounder(0x1.8p23F);
  const Floats per_doubling(static_cast<float>(1 / kLn2));
  const Floats near = xsimd::max(x, Floats(-40.0F));
  const Floats rounded = xsimd::fma(near, per_doubling, rounder);
  const Floats rest = xsimd::fms(near, per_doubling, rounded - rounder);
  Floats power = xsimd::fma(rest, Floats(0.05500893F), Floats(0.24221096F));
  power = xsimd::fma(power, rest, Floats(0.69328293F));
  power = xsimd::fma(power, rest, Floats(1.0F));
  return from_bits(bits_of(power) + (bits_of(rounded) << 23));
}

inline void rough_odds(double* scores, Index size, double less, double most) {
  for (Index i = 0; i < size; i += kFloats) {
    const Floats lead = narrowed(load(scores + i) - less, load(scores + i + kDoubles) - less);
    store_as_doubles(rough_exp(xsimd::min(lead, Floats(static_cast<float>(most)))), scores + i);
  }
}

// Each step is taken for all the symbols before the next, so that their latencies overlap.
inline void decide(const DecideJob& shared) {
  const DecideJob job = shared;
  const double* const scores = job.slots.scores;
  Verdicts& verdicts = *job.verdicts;
  const Index first = job.first - job.first % kFloats;
  const Index end = job.slots.rows * kMostSymbols;
  for (Index lane = first; lane < job.last; lane += kFloats) {
    Doubles best[2] = {Doubles(0.0), Doubles(0.0)};
    for (Index i = lane; i < end; i += kMostSymbols) {
      best[0] = xsimd::max(best[0], load(scores + i));
      best[1] = xsimd::max(best[1], load(scores + i + kDoubles));
    }
    best[0].store_unaligned(verdicts.best + lane);
    best[1].store_unaligned(verdicts.best + lane + kDoubles);
  }
  // Each best row adds its number less this, so two of them leave the sum below −this.
  constexpr float kMark = 1024;
  const Floats zero(0.0F);
  const Floats order(static_cast<float>(job.slots.order));
  float shares[kMostSymbols];
  for (Index lane = first; lane < job.last; lane += kFloats) {
    const Doubles low = load(verdicts.best + lane);
    const Doubles high = load(verdicts.best + lane + kDoubles);
    // The sums begin as if every slot scored 0, and each row adds its excess over that.
    const Floats empty = rough_exp(narrowed(-low, -high));
    Floats total = order * empty;
    Floats squares = total * empty;
    Floats marks(kMark);
    Floats mark(-kMark);
    for (Index i = lane; i < end; i += kMostSymbols) {
      const Floats lead = narrowed(load(scores + i) - low, load(scores + i + kDoubles) - high);
      const Floats odds = rough_exp(lead);
      odds.store_unaligned(job.posteriors + i);
      total += odds - empty;
      squares = xsimd::fma(odds - empty, odds + empty, squares);
      marks += xsimd::select(lead == zero, mark, zero);
      mark += 1.0F;
    }
    const Floats share = 1.0F / total;
    share.store_unaligned(shares + lane);
    store_as_doubles(marks, verdicts.row + lane);
    store_as_doubles(total, verdicts.total + lane);
    store_as_doubles(squares * share * share, verdicts.purity + lane);
  }
  const Floats rounder(static_cast<float>(0x1p23 * kPosteriorStep));
  for (Index lane = first; lane < job.last; lane += kFloats) {
    for (Index i = lane; i < lane + kFloats; i += kDoubles) {
      (load(verdicts.best + i) + log_positive<3>(load(verdicts.total + i)))
          .store_unaligned(verdicts.total + i);
    }
    const Floats share = load(shares + lane);
    for (Index i = lane; i < end; i += kMostSymbols) {
      const Floats rounded = xsimd::fma(load(job.posteriors + i), share, rounder);
      (rounded - rounder).store_unaligned(job.posteriors + i);
    }
  }
}

/// The best slot's odds are e to this, so that the widest ratio of two is within `log_ratio`.
constexpr double kBestLogOdds = 330;

/// Writes the odds of each slot in one vector of symbols, as [slot][kDoubles].
BEAMTRACK_INLINE void lay_odds(const BitsJob& job, Index lane, double* odds) {
  const auto& [order, rows, scores, places] = job.slots;
  const Doubles best = load(job.best + lane);
  const Doubles confidence = load(job.confidence + lane);
  const auto odds_of = [best, confidence](Doubles score) {
    const Doubles log_odds = xsimd::fma(confidence, score - best, Doubles(kBestLogOdds));
    return exp_in_range<12>(xsimd::max(log_odds, Doubles(-700.0)));
  };
  double listed[kMostOrder * kDoubles];
  for (Index row = 0; row < rows; ++row) {
    odds_of(load(scores + row * kMostSymbols + lane))
        .store_unaligned((places == nullptr ? odds : listed) + row * kDoubles);
  }
  if (places == nullptr) return;
  const Doubles empty = odds_of(Doubles(0.0));
  for (Index slot = 0; slot < order; ++slot) empty.store_unaligned(odds + slot * kDoubles);
  for (Index row = rows - 1; row >= 0; --row) {
    for (Index k = 0; k < kDoubles; ++k) {
      const auto slot =
          static_cast<std::uint32_t>(places[row * kMostSymbols + lane + k]) / kMostSymbols;
      odds[slot * kDoubles + k] = listed[row * kDoubles + k];
    }
  }
}

// The slots with the top bit are added to those without, which leaves the same problem at half
// the order.
inline void bit_llrs(const BitsJob& shared) {
  const BitsJob job = shared;
  const Index first = job.first - job.first % kDoubles;
  double ones_of[kMostBits * kMostSymbols];
  for (Index lane = first; lane < job.last; lane += kDoubles) {
    double odds[kMostOrder * kDoubles];
    lay_odds(job, lane, odds);
    Index end = job.slots.order * kDoubles;
    for (Index bit = 0; bit < job.bits; ++bit) {
      const Index half = kDoubles << (job.bits - 1 - bit);
      Doubles zeros(0.0);
      Doubles ones(0.0);
      for (Index i = 0; i < end - half; i += kDoubles) {
        const Doubles without = load(odds + i);
        const Doubles with = load(odds + half + i);
        zeros += without;
        ones += with;
        (without + with).store_unaligned(odds + i);
      }
      for (Index i = end - half; i < half; i += kDoubles) zeros += load(odds + i);
      end = half;
      zeros.store_unaligned(job.llrs + bit * kMostSymbols + lane);
      ones.store_unaligned(ones_of + bit * kMostSymbols + lane);
    }
  }
  const Doubles least(1e-145);
  for (Index bit = 0; bit < job.bits * kMostSymbols; bit += kMostSymbols) {
    for (Index i = bit + first; i < bit + job.last; i += kDoubles) {
      const Doubles zeros = xsimd::max(load(job.llrs + i), least);
      const Doubles ones = xsimd::max(load(ones_of + i), least);
      xsimd::select(xsimd::min(zeros, ones) > least, log_ratio<9>(zeros, ones).log, Doubles(kNaN))
          .store_unaligned(job.llrs + i);
    }
  }
}

}  // namespace
}  // namespace beamtrack::kernels
