// The objectives and their derivatives.
#pragma once

#include "kernels/planes.hpp"
#include "kernels/profile.hpp"

namespace beamtrack::kernels {
namespace {

/// A cell's part of the objective, and its first and (negated) second derivative by the mean.
template <class Lanes>
struct CellTerms {
  Lanes value;
  Lanes slope;
  Lanes weight;
  Lanes misfit;
};

template <Loss kLoss, class Lanes>
BEAMTRACK_INLINE CellTerms<Lanes> cell_terms(Lanes count, Lanes reference, Lanes excess,
                                             Lanes mean) {
  const Lanes zero(RealOf<Lanes>{0});
  const Lanes one(RealOf<Lanes>{1});
  if constexpr (kLoss == kPoisson) {
    const auto [log, per_mean] = log_of_ratio(mean, reference);
    const Lanes ratio = count * per_mean;
    return {xsimd::fms(count, log, excess), ratio - one, ratio * per_mean, zero};
  } else if constexpr (kLoss == kPoissonSlope) {
    const Lanes per_mean = one / mean;
    const Lanes ratio = count * per_mean;
    return {zero, ratio - one, ratio * per_mean, zero};
  } else if constexpr (kLoss == kPoissonFisher) {
    const auto [log, per_mean] = log_of_ratio(mean, reference);
    return {xsimd::fms(count, log, excess), zero, per_mean,
            (count - mean) * (count - mean) * per_mean};
  } else if constexpr (kLoss == kSquares) {
    return {excess * (count - reference - excess * 0.5), count - mean, one, zero};
  } else if constexpr (kLoss == kFisher) {
    const Lanes per_mean = one / mean;
    return {zero, zero, per_mean, (count - mean) * (count - mean) * per_mean};
  } else {
    return {zero, zero, kLoss == kSquaresSlope ? one : mean, zero};
  }
}

constexpr bool has_slope(Loss loss) {
  return loss == kPoisson || loss == kSquares || loss == kPoissonSlope;
}

constexpr bool has_misfit(Loss loss) { return loss == kFisher || loss == kPoissonFisher; }

constexpr int profile_rows(Derivatives derivatives) { return 2 * derivatives + 1; }

/// Takes derivatives by the first `kFitted` parameters.
template <Loss kLoss, int kFitted>
BEAMTRACK_INLINE void sum_planes(const CellsJob& job, CellSums& sums) {
  constexpr int kPlaneOf[kParameters] = {kByX,      kByY,          kValue,       kValue,
                                         kBySigmaX, kBySigmaX + 1, kBySigmaX + 2};
  const Doubles zero(0.0);
  Doubles value = zero;
  Doubles misfit = zero;
  Doubles gradient[kParameters];
  Doubles curvature[kParameters][kParameters];
  unroll<kFitted>([&](auto i) {
    gradient[i] = zero;
    unroll<i + 1>([&](auto j) { curvature[i][j] = zero; });
  });
  each_vector(job, [&](Index cell, Index lanes) {
    const auto plane = [&](int which) {
      return load(job.planes + which * job.profile_stride + cell);
    };
    const Doubles gain = first_lanes(load(job.gain + cell), lanes);
    const Doubles dark = load(job.dark + cell) + job.floor;
    const Doubles light = xsimd::fma(plane(kValue), Doubles(job.signal), Doubles(job.background));
    const CellTerms<Doubles> terms = cell_terms<kLoss>(
        load(job.counts + cell), xsimd::fma(gain, Doubles(job.reference_background), dark),
        gain * (light - job.reference_background), xsimd::fma(gain, light, dark));
    value += first_lanes(terms.value, lanes);
    if constexpr (has_misfit(kLoss)) misfit += first_lanes(terms.misfit, lanes);
    const Doubles whole = gain * job.signal;
    Doubles by[kParameters];
    unroll<kFitted>([&](auto i) {
      by[i] = i == kBackground ? gain : whole * plane(kPlaneOf[i]);
      gradient[i] = xsimd::fma(terms.slope, by[i], gradient[i]);
      const Doubles weighted = terms.weight * by[i];
      unroll<i + 1>(
          [&](auto j) { curvature[i][j] = xsimd::fma(weighted, by[j], curvature[i][j]); });
    });
    if constexpr (has_slope(kLoss) && kFitted > 0) {
      if (job.plane_set != kWithBends) return;
      const Doubles slope = terms.slope * whole;
      curvature[kX][kX] -= slope * plane(kByXX);
      curvature[kY][kX] -= slope * plane(kByXY);
      curvature[kY][kY] -= slope * plane(kByYY);
    }
  });
  if constexpr (kFitted > 2) sums = {};
  sums.value = sum(value);
  if constexpr (has_misfit(kLoss)) sums.misfit = sum(misfit);
  unroll<kFitted>([&](auto i) {
    sums.gradient[i] = has_slope(kLoss) ? sum(gradient[i]) : 0;
    unroll<i + 1>([&](auto j) {
      double total = sum(curvature[i][j]);
      // By the log of the signal, a second derivative is the first by the other parameter.
      if constexpr ((i == kSignal || j == kSignal) && i != kBackground) {
        total -= sums.gradient[i + j - kSignal];
      }
      sums.curvature[i][j] = total;
      sums.curvature[j][i] = total;
    });
  });
}

/// The profile rows whose product is the derivative of a cell's share by each parameter.
/// Background has the same derivative everywhere, marked by `kFlat`.
constexpr int kFlat = 3;
constexpr int kRowX[kUprightParameters] = {kByCentre, kShare,         kShare,
                                           kFlat,     kByCentreTwice, kShare};
constexpr int kRowY[kUprightParameters] = {kShare, kByCentre, kShare,
                                           kFlat,  kShare,    kByCentreTwice};

/// Each strip of columns is first summed down its rows against the y profile, and only then
/// multiplied by the x profile. The sums have no entries for the angle.
template <class Lanes, Loss kLoss, Derivatives kDerivatives>
BEAMTRACK_INLINE void sum_separable(const CellsJobOf<RealOf<Lanes>>& job, CellSums& sums) {
  constexpr bool kHasSlope = has_slope(kLoss);
  constexpr int kFitted =
      kDerivatives == kAll ? kUprightParameters : (kDerivatives == kPosition ? 2 : 0);
  constexpr Index kRowsHeld = 32;
  constexpr int kRows = profile_rows(kDerivatives);
  const Lanes zero(RealOf<Lanes>{0});

  // The value, the gradient, the curvature's lower triangle, and any misfit.
  constexpr int kTotals = 1 + kFitted + kFitted * (kFitted + 1) / 2 + (has_misfit(kLoss) ? 1 : 0);
  const auto entry = [](int i, int j) { return 1 + kFitted + i * (i + 1) / 2 + j; };
  Lanes totals[kTotals];
  unroll<kTotals>([&](auto i) { totals[i] = zero; });

  for (Index col = 0; col < job.cols; col += Index{Lanes::size}) {
    const Index lanes = job.cols - col;
    Lanes along_x[kProfileRows];
    unroll<kRows>([&](auto k) {
      along_x[k] =
          leading(Lanes::load_unaligned(job.profile_x + k * job.profile_stride + col), lanes);
      along_x[k] *= job.signal;
    });

    Lanes strip_value = zero;
    Lanes strip_misfit = zero;
    Lanes flat_slope = zero;
    Lanes slopes[kProfileRows];
    Lanes weights[kFlat + 1][kFlat + 1];
    unroll<kProfileRows>([&](auto k) { slopes[k] = zero; });
    unroll<kFlat + 1>([&](auto a) { unroll<a + 1>([&](auto b) { weights[a][b] = zero; }); });

    // Weighing the cells and summing them are separate loops, so that each fits the registers.
    for (Index first = 0; first < job.rows; first += kRowsHeld) {
      const Index rows = job.rows - first < kRowsHeld ? job.rows - first : kRowsHeld;
      Lanes row_slopes[kRowsHeld];
      Lanes row_weights[kRowsHeld];
      const auto weigh = [&](Index row) {
        const Index cell = (first + row) * job.stride + col;
        const Lanes gain = Lanes::load_unaligned(job.gain + cell);
        const Lanes dark = Lanes::load_unaligned(job.dark + cell) + job.floor;
        const Lanes light =
            xsimd::fma(along_x[kShare], Lanes(job.profile_y[first + row]), Lanes(job.background));
        const CellTerms<Lanes> terms = cell_terms<kLoss>(
            Lanes::load_unaligned(job.counts + cell),
            xsimd::fma(gain, Lanes(job.reference_background), dark),
            gain * (light - job.reference_background), xsimd::fma(gain, light, dark));
        if constexpr (kLoss != kPoissonSlope && kLoss != kFisher) strip_value += terms.value;
        if constexpr (has_misfit(kLoss)) strip_misfit += terms.misfit;
        row_slopes[row] = terms.slope * gain;
        row_weights[row] = terms.weight * gain * gain;
      };
      // Two rows at once hide the latency of the division and the log.
      for (Index row = 1; row < rows; row += 2) {
        weigh(row - 1);
        weigh(row);
      }
      if (rows % 2 != 0) weigh(rows - 1);
      for (Index row = 0; kFitted > 0 && row < rows; ++row) {
        Lanes along_y[kProfileRows];
        unroll<kRows>(
            [&](auto k) { along_y[k] = job.profile_y[k * job.profile_stride + first + row]; });
        if constexpr (kHasSlope) {
          flat_slope += row_slopes[row];
          unroll<kRows>(
              [&](auto k) { slopes[k] = xsimd::fma(row_slopes[row], along_y[k], slopes[k]); });
        }
        unroll<kDerivatives == kAll ? kFlat + 1 : 2>([&](auto a) {
          const Lanes partial = a == kFlat ? row_weights[row] : row_weights[row] * along_y[a];
          unroll<a + 1>([&](auto b) {
            weights[a][b] = b == kFlat ? weights[a][b] + partial
                                       : xsimd::fma(partial, along_y[b], weights[a][b]);
          });
        });
      }
    }

    totals[0] += leading(strip_value, lanes);
    if constexpr (has_misfit(kLoss)) totals[kTotals - 1] += leading(strip_misfit, lanes);
    const Lanes flat = leading(Lanes(RealOf<Lanes>{1}), lanes);
    unroll<kFitted>([&](auto i) {
      const Lanes x_i = i == kBackground ? flat : along_x[kRowX[i]];
      totals[1 + i] =
          xsimd::fma(x_i, i == kBackground ? flat_slope : slopes[kRowY[i]], totals[1 + i]);
      unroll<i + 1>([&](auto j) {
        constexpr int kYi = kRowY[decltype(i)::value];
        constexpr int kYj = kRowY[decltype(j)::value];
        const Lanes x_j = j == kBackground ? flat : along_x[kRowX[j]];
        const Lanes weight = kYi >= kYj ? weights[kYi][kYj] : weights[kYj][kYi];
        totals[entry(i, j)] = xsimd::fma(x_i * x_j, weight, totals[entry(i, j)]);
        // The rows are ordered so that a second derivative's row is the sum of the first's.
        if constexpr (kHasSlope && kYi != kFlat && kYj != kFlat) {
          totals[entry(i, j)] -= along_x[kRowX[i] + kRowX[j]] * slopes[kYi + kYj];
        }
      });
    });
  }

  RealOf<Lanes> summed[kTotals + Lanes::size];
  sum_each(totals, summed);
  sums.value = summed[0];
  if constexpr (has_misfit(kLoss)) sums.misfit = summed[kTotals - 1];
  unroll<kFitted>([&](auto i) {
    sums.gradient[i] = kHasSlope ? summed[1 + i] : 0;
    unroll<i + 1>([&](auto j) {
      sums.curvature[i][j] = summed[entry(i, j)];
      sums.curvature[j][i] = summed[entry(i, j)];
    });
  });
}

template <Loss kLoss, Derivatives kDerivatives>
BEAMTRACK_FLATTEN void rough_sums(const RoughJob& job, CellSums& sums) {
  const auto sum_in = [&]<class Lanes>(std::type_identity<Lanes>) {
    rough_profiles<Lanes, profile_rows(kDerivatives)>(job);
    sum_separable<Lanes, kLoss, kDerivatives>(job.cells, sums);
  };
  if constexpr (!std::is_same_v<RowFloats, FourFloats>) {
    if (job.cells.cols <= Index{FourFloats::size}) return sum_in(std::type_identity<FourFloats>{});
  }
  sum_in(std::type_identity<RowFloats>{});
}

template <Loss kLoss, Derivatives kDerivatives>
BEAMTRACK_FLATTEN void sum_cells(const CellsJob& job, CellSums& sums) {
  if (job.planes == nullptr) {
    sum_separable<Doubles, kLoss, kDerivatives>(job, sums);
  } else if constexpr (kDerivatives != kAll) {
    sum_planes<kLoss, kDerivatives == kPosition ? 2 : 0>(job, sums);
  } else if (job.plane_set == kWithShape) {
    sum_planes<kLoss, kParameters>(job, sums);
  } else {
    sum_planes<kLoss, kSigmaX>(job, sums);
  }
}

/// Rows are written in order, so that each one's spare lanes are overwritten by the next.
inline void means(const CellsJob& job, double* out) {
  for (Index row = 0; row < job.rows; ++row) {
    const auto [along, peak] = light_in_row(job, row);
    for (Index col = 0; col < job.cols; col += kDoubles) {
      const Index cell = row * job.stride + col;
      const Doubles light = xsimd::fma(load(along + col), peak, Doubles(job.background));
      xsimd::fma(load(job.gain + cell), light, load(job.dark + cell)).store_unaligned(out + cell);
    }
  }
}

}  // namespace
}  // namespace beamtrack::kernels
