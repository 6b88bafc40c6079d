#include "tracking/box_screen.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <numeric>

namespace beamtrack::detail {
namespace {

/// The best box for a Gaussian spans 2.8 sigmas.
Index box_length(double sigma, Index most) noexcept {
  const double length = 2.8 * std::sqrt(sigma * sigma + 1.0 / 12);
  return static_cast<Index>(std::clamp(length, 1.0, static_cast<double>(most)));
}

double deviance(double counts, double mean) noexcept {
  return counts > 0 ? counts * std::log(counts / mean) : 0;
}

}  // namespace

BoxScreen::BoxScreen(const Cells& cells, const Spot& beam)
    : cells_(&cells),
      width_(box_length(beam.sigma_x, cells.cols)),
      height_(box_length(beam.sigma_y, cells.rows)),
      margin_(width_ / 2 + 1),
      stride_(cells.cols + 1 + 2 * margin_),
      counts_((cells.rows + 1) * stride_),
      noise_(counts_.size()) {}

// Of the two sizes, one suits a beam on a cell's middle and the other one on its corner.
bool BoxScreen::finds(const Buffer<double>& frame, double ratio) noexcept {
  integrate(frame);
  return finds_box(width_, height_, ratio) || finds_box(width_ + 1, height_ + 1, ratio);
}

void BoxScreen::integrate(const Buffer<double>& frame) noexcept {
  const Cells& cells = *cells_;
  const double total = std::reduce(frame.begin(), frame.end());
  const double dark_share = total < cells.total_dark ? total / cells.total_dark : 1;
  const double background = std::max(total - cells.total_dark, 0.0) / cells.total_gain;
  for (Index row = 0; row < cells.rows; ++row) {
    double* const counts = &counts_[(row + 1) * stride_ + margin_ + 1];
    double* const noise = &noise_[(row + 1) * stride_ + margin_ + 1];
    double row_counts = 0;
    double row_noise = 0;
    for (Index col = 0; col < cells.cols; ++col) {
      const Index cell = row * cells.cols + col;
      row_counts += frame[cell];
      row_noise += background * cells.gain[cell] + dark_share * cells.dark[cell];
      counts[col] = counts[col - stride_] + row_counts;
      noise[col] = noise[col - stride_] + row_noise;
    }
    std::fill_n(counts + cells.cols, margin_, counts[cells.cols - 1]);
    std::fill_n(noise + cells.cols, margin_, noise[cells.cols - 1]);
  }
}

// Boxes are cut short at the edges, as a beam is.
bool BoxScreen::finds_box(Index width, Index height, double ratio) const noexcept {
  const Index rows = cells_->rows;
  const Index first = margin_ - width / 2;
  const Index end = margin_ + cells_->cols - (width - 1) / 2;
  const double total = counts_[counts_.size() - 1];
  for (Index row = -height / 2; row < rows - (height - 1) / 2; row += 1 + height / 6) {
    const Index top = std::max<Index>(row, 0) * stride_;
    const Index bottom = std::min(row + height, rows) * stride_;
    const auto inside = [=](const Buffer<double>& sums, Index left) {
      return (sums[bottom + left + width] - sums[bottom + left]) -
             (sums[top + left + width] - sums[top + left]);
    };
    // Negative if the box may stand out, by a bound on the ratio that needs no logarithm.
    const auto slack = [&](Index left) {
      const double counts = inside(counts_, left);
      const double mean = inside(noise_, left);
      return 2 * ratio * std::abs(mean * (total - counts)) -
             (counts - mean) * std::abs(counts - mean) * total;
    };
    // This loop vectorises, and passes over most rows.
    std::uint64_t signs = 0;
    for (Index left = first; left < end; ++left) signs |= std::bit_cast<std::uint64_t>(slack(left));
    for (Index left = first; signs >> 63U != 0 && left < end; left += 1 + width / 6) {
      if (slack(left) >= 0) continue;
      const double counts = inside(counts_, left);
      const double mean = inside(noise_, left);
      if (deviance(counts, mean) + deviance(total - counts, total - mean) > ratio) return true;
    }
  }
  return false;
}

}  // namespace beamtrack::detail
