// Scoring a grid of candidate positions with filters, and finding its peaks.
#pragma once

#include "kernels/lanes.hpp"

namespace beamtrack::kernels {
namespace {

constexpr Index kBlockVectors = kBlockWidth / kFloats;
/// Rows multiplied at once: eight accumulators hide the latency of the multiply-adds.
constexpr Index kRowsAtOnce = kBlockHeight / kBlockVectors;

inline void residuals(const ResidualJob& shared) {
  const ResidualJob job = shared;  // A local copy is known not to change when planes are stored.
  // Subtracting in double keeps a faint beam on a bright background.
  const auto above_noise = [&](Index cell) {
    return load(job.counts + cell) -
           (load(job.gain + cell) * job.background + load(job.dark + cell));
  };
  for (Index i = 0; i < job.size; i += kFloats) {
    const Floats residual = narrowed(above_noise(i), above_noise(i + kDoubles));
    for (Index term = 0; term < job.terms; ++term) {
      const Index at = term * job.plane_stride + i;
      (load(job.slopes + at) * residual).store_unaligned(job.planes + at);
    }
  }
}

/// A few rows of the product of a matrix of scalars and a matrix one block wide.
struct Product {
  Floats rows[kRowsAtOnce][kBlockVectors];

  BEAMTRACK_INLINE Product(const float* scalars, Index row_stride, Index depth_stride,
                           const float* vectors, Index depth) {
    for (auto& row : rows) {
      for (Floats& part : row) part = 0.0F;
    }
    for (Index k = 0; k < depth; ++k) {
      for (Index i = 0; i < kRowsAtOnce; ++i) {
        const Floats scalar(scalars[i * row_stride + k * depth_stride]);
        for (Index v = 0; v < kBlockVectors; ++v) {
          rows[i][v] =
              xsimd::fma(scalar, load(vectors + k * kBlockWidth + v * kFloats), rows[i][v]);
        }
      }
    }
  }
};

BEAMTRACK_INLINE void filter_along_x(const ScanJob& job, Band band) {
  const Index terms = job.terms;
  float* const partial = job.partial;
  for (Index row = 0; row < job.rows; row += kRowsAtOnce) {
    for (Index term = 0; term < terms; ++term) {
      const Product product(
          job.planes + term * job.plane_stride + row * job.cols + band.first, job.cols, 1,
          job.weights_x + band.weights + term * band.count * kBlockWidth, band.count);
      for (Index i = 0; i < kRowsAtOnce; ++i) {
        for (Index v = 0; v < kBlockVectors; ++v) {
          product.rows[i][v].store_unaligned(partial + ((row + i) * terms + term) * kBlockWidth +
                                             v * kFloats);
        }
      }
    }
  }
}

inline float scan(const ScanJob& shared) {
  const ScanJob job = shared;  // A local copy is known not to change when scores are stored.
  Floats best(static_cast<float>(-kInfinity));
  for (Index block_x = 0; block_x < job.blocks_x; ++block_x) {
    filter_along_x(job, job.bands_x[block_x]);
    for (Index y = 0; y < job.blocks_y * kBlockHeight; y += kRowsAtOnce) {
      const Band band = job.bands_y[y / kBlockHeight];
      const Product product(job.weights_y + band.weights + y % kBlockHeight, 1, kBlockHeight,
                            job.partial + band.first * job.terms * kBlockWidth,
                            band.count * job.terms);
      for (Index i = 0; i < kRowsAtOnce; ++i) {
        for (Index v = 0; v < kBlockVectors; ++v) {
          const Index at = (y + i) * job.score_stride + block_x * kBlockWidth + v * kFloats;
          Floats score = product.rows[i][v];
          if (job.scale != nullptr) score *= load(job.scale + at);
          score += load(job.bias + at);
          score.store_unaligned(job.scores + at);
          best = xsimd::max(best, score);
        }
      }
    }
  }
  return largest(best);
}

BEAMTRACK_FLATTEN inline float stamp_scan(const StampJob& shared) {
  using Line = RowFloats;
  constexpr Index kLanes = Line::size;
  constexpr int kVectors = kStampBlockHeight * kStampBlockWidth / kLanes;
  const auto offset = [](Index i, Index stride) {
    return i * kLanes / kStampBlockWidth * stride + i * kLanes % kStampBlockWidth;
  };
  const StampJob job = shared;  // A local copy is known not to change when scores are stored.
  Line best(static_cast<float>(-kInfinity));
  const Index* end = job.block_ends;
  Index part = 0;
  for (Index y = 0; y < job.blocks_y * kStampBlockHeight; y += kStampBlockHeight) {
    for (Index x = 0; x < job.blocks_x * kStampBlockWidth; x += kStampBlockWidth, ++end) {
      Line sums[kVectors];
      unroll<kVectors>([&](auto i) { sums[i] = 0.0F; });
      for (; part < *end; ++part) {
        const Line value(job.values[job.parts[part].value]);
        const float* const weights = job.weights + job.parts[part].weights;
        unroll<kVectors>([&](auto i) {
          const Line weight = Line::load_unaligned(weights + offset(i, job.weight_stride));
          sums[i] = xsimd::fma(value, weight, sums[i]);
        });
      }
      unroll<kVectors>([&](auto i) {
        const Index at = y * job.score_stride + x + offset(i, job.score_stride);
        if (job.scale != nullptr) sums[i] *= Line::load_unaligned(job.scale + at);
        sums[i] += Line::load_unaligned(job.bias + at);
        sums[i].store_unaligned(job.scores + at);
        best = xsimd::max(best, sums[i]);
      });
    }
  }
  float lanes[kLanes];
  best.store_unaligned(lanes);
  for (const float lane : lanes) lanes[0] = lane > lanes[0] ? lane : lanes[0];
  return lanes[0];
}

/// Keeps `job.peaks` in order. Once they are full, only a better one than the last gets in.
BEAMTRACK_INLINE void insert(const PeakJob& job, Peak peak, int& found) {
  if (found == job.capacity && peak.score <= job.peaks[found - 1].score) return;
  int place = found < job.capacity ? found++ : found - 1;
  for (; place > 0 && job.peaks[place - 1].score < peak.score; --place) {
    job.peaks[place] = job.peaks[place - 1];
  }
  job.peaks[place] = peak;
}

inline int find_peaks(const PeakJob& job) {
  constexpr Index kRowsNoted = 64;
  const Index stride = job.stride;
  const Floats cutoff(job.cutoff);
  int found = 0;
  for (Index col = 0; col < job.blocks * kBlockWidth; col += kFloats) {
    for (Index first = 0; first < job.rows; first += kRowsNoted) {
      // Which rows reach the cutoff cannot be predicted, so they are first noted without branching.
      const float* const top = job.scores + first * stride + col;
      std::uint64_t rows = 0;
      for (Index row = (job.rows - first < kRowsNoted ? job.rows - first : kRowsNoted);
           row-- > 0;) {
        rows = 2 * rows + (xsimd::any(load(top + row * stride) >= cutoff) ? 1U : 0U);
      }
      for (; rows != 0; rows &= rows - 1) {
        const float* const at = top + std::countr_zero(rows) * stride;
        // Diagonal neighbours are left out on purpose: a slanted ridge then gives several starts.
        const Floats rivals = xsimd::max(xsimd::max(load(at - 1), load(at + 1)),
                                         xsimd::max(load(at - stride), load(at + stride)));
        const auto peaks = load(at) >= xsimd::max(rivals, cutoff);
        if (!xsimd::any(peaks)) continue;
        for (std::uint64_t lanes = lane_bits(peaks); lanes != 0; lanes &= lanes - 1) {
          const float* const peak = at + std::countr_zero(lanes);
          insert(job, {*peak, static_cast<std::int32_t>(peak - job.scores)}, found);
        }
      }
    }
  }
  return found;
}

}  // namespace
}  // namespace beamtrack::kernels
