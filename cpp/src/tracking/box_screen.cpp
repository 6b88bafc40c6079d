#include "tracking/box_screen.hpp"

#include <algorithm>
#include <cmath>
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
      corners_(static_cast<std::size_t>((cells.rows + 1) * (cells.cols + 1))) {}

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
    const Corner* const above = corners_.data() + row * (cells.cols + 1) + 1;
    Corner* const below = corners_.data() + (row + 1) * (cells.cols + 1) + 1;
    Corner along;
    for (Index col = 0; col < cells.cols; ++col) {
      const Index cell = row * cells.cols + col;
      along.counts += frame[cell];
      along.noise += background * cells.gain[cell] + dark_share * cells.dark[cell];
      below[col] = {above[col].counts + along.counts, above[col].noise + along.noise};
    }
  }
}

// Boxes are cut short at the edges, as a beam is.
bool BoxScreen::finds_box(Index width, Index height, double ratio) const noexcept {
  const Index rows = cells_->rows;
  const Index cols = cells_->cols;
  const double total = corners_.back().counts;
  for (Index row = -height / 2; row < rows - (height - 1) / 2; row += 1 + height / 6) {
    const Corner* const top = corners_.data() + std::max<Index>(row, 0) * (cols + 1);
    const Corner* const bottom = corners_.data() + std::min(row + height, rows) * (cols + 1);
    for (Index col = -width / 2; col < cols - (width - 1) / 2; col += 1 + width / 6) {
      const Index left = std::max<Index>(col, 0);
      const Index right = std::min(col + width, cols);
      const auto inside = [&](double Corner::* sum) {
        return (bottom[right].*sum - bottom[left].*sum) - (top[right].*sum - top[left].*sum);
      };
      const double counts = inside(&Corner::counts);
      const double mean = inside(&Corner::noise);
      const double excess = counts - mean;
      // A bound on the ratio from its greatest curvature, which needs no logarithm.
      if (excess * std::abs(excess) * total <= 2 * ratio * mean * std::max(total - counts, 0.0))
        continue;
      if (deviance(counts, mean) + deviance(total - counts, total - mean) > ratio) return true;
    }
  }
  return false;
}

}  // namespace beamtrack::detail
