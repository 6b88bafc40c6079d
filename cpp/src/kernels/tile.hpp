// The log-likelihood ratio at `kTileSide`² positions at once, with the positions across the lanes.
#pragma once

#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

/// Sums of count × ln(factor). A small whole count multiplies its factor into a product, which
/// saves most of the logs.
class LogSums {
 public:
  BEAMTRACK_INLINE LogSums() {
    for (Index line = 0; line < kTileSide; ++line) {
      logs_[line] = 0.0;
      products_[line] = 1.0;
    }
  }

  /// Each `factor(line)` is from 1 to `largest`.
  template <class Factor>
  BEAMTRACK_INLINE void add(double count, double largest, Factor factor) {
    constexpr double kSmallCount = 4;
    const int photons = count <= kSmallCount ? static_cast<int>(count) : 0;
    if (photons != count) {
      for (Index line = 0; line < kTileSide; ++line) {
        logs_[line] += log_positive(factor(line)) * count;
      }
    }
    for (int photon = 0; photon < photons && photons == count; ++photon) {
      if (headroom_ < largest) {
        for (Index line = 0; line < kTileSide; ++line) {
          logs_[line] = total(line);
          products_[line] = 1.0;
        }
        headroom_ = kLargestProduct;
      }
      headroom_ *= 1 / largest;
      for (Index line = 0; line < kTileSide; ++line) products_[line] *= factor(line);
    }
  }

  BEAMTRACK_INLINE void subtract(Index line, Doubles amount) { logs_[line] -= amount; }

  [[nodiscard]] BEAMTRACK_INLINE Doubles total(Index line) const {
    return logs_[line] + log_positive(products_[line]);
  }

 private:
  static constexpr double kLargestProduct = 1e290;

  Doubles logs_[kTileSide];
  Doubles products_[kTileSide];
  double headroom_ = kLargestProduct;
};

template <TileLayout kLayout>
BEAMTRACK_FLATTEN void tile(const CellsJob& job, double* ratios) {
  constexpr Index kLinesAlongX = kLayout == kCrossed ? 1 : kTileSide;
  for (Index lane = 0; lane < kTileSide; lane += kDoubles) {
    const auto in_lanes = [&](const double* profile, Index cell, Index line) {
      return load(profile + line * job.profile_stride + cell * kTileSide + lane);
    };
    const auto along_x = [&](Index col, Index line) {
      return in_lanes(job.profile_x, col, line % kLinesAlongX);
    };
    const auto along_y = [&](Index row, Index line) {
      return kLayout == kCrossed ? Doubles(job.profile_y[row * kTileSide + line])
                                 : in_lanes(job.profile_y, row, line);
    };
    LogSums sums;
    for (Index row = 0; row < job.rows; ++row) {
      const double* const gain = job.gain + row * job.stride;
      Doubles captured[kLinesAlongX];
      for (Doubles& part : captured) part = 0.0;
      for (Index col = 0; col < job.cols; ++col) {
        for (Index line = 0; line < kLinesAlongX; ++line) {
          captured[line] = xsimd::fma(along_x(col, line), Doubles(gain[col]), captured[line]);
        }
      }
      for (Index line = 0; line < kTileSide; ++line) {
        sums.subtract(line, captured[line % kLinesAlongX] * job.signal * along_y(row, line));
      }
      for (Index col = 0; col < job.cols; ++col) {
        const Index cell = row * job.stride + col;
        if (job.counts[cell] == 0) continue;
        const double contrast =
            job.signal * gain[col] / (gain[col] * job.background + job.dark[cell] + job.floor);
        sums.add(job.counts[cell], 1 + contrast, [&](Index line) {
          return xsimd::fma(along_x(col, line) * contrast, along_y(row, line), Doubles(1.0));
        });
      }
    }
    for (Index line = 0; line < kTileSide; ++line) {
      sums.total(line).store_unaligned(ratios + line * kTileSide + lane);
    }
  }
}

}  // namespace
}  // namespace beamtrack::kernels
