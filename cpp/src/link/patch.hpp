#pragma once

#include <algorithm>
#include <cmath>

#include "model/footprint.hpp"

namespace beamtrack::detail {

/// A rectangle of cells.
struct Window {
  Span x;
  Span y;

  static Window whole(const Cells& cells) noexcept { return {{0, cells.cols}, {0, cells.rows}}; }

  bool operator==(const Window& other) const noexcept {
    return x.first == other.x.first && x.count == other.x.count && y.first == other.y.first &&
           y.count == other.y.count;
  }

  /// Calls `visit(first cell, count)` for runs of cells that cover the window.
  template <class Visit>
  void each_run(const Cells& cells, const Visit& visit) const noexcept {
    if (x.count == cells.cols) return visit(y.first * cells.cols, y.count * cells.cols);
    for (Index row = y.first; row < y.first + y.count; ++row) {
      visit(row * cells.cols + x.first, x.count);
    }
  }
};

/// A beam laid on just the cells where it matters. Unlike a `Footprint`'s job, it can be kept
/// from one call to the next, and copied.
class Patch {
 public:
  explicit Patch(const Cells& cells)
      : cells_(&cells),
        stride_(round_up(std::max(cells.rows, cells.cols), kernels::kSpare)),
        profiles_(stride_ * 2 * kRows) {}

  /// The background of `spot` must be positive.
  void place(const Spot& spot, const Window& within) noexcept {
    // Further out, the pulse is below this share of both its peak and the noise.
    constexpr double kNegligible = 1e-4;
    const double contrast = std::max(1.0, spot.signal / spot.background);
    const double reach = std::sqrt(2 * std::log(contrast / kNegligible));
    const auto along = [&](double centre, double sigma, Span limit, double* profile) {
      const double at = centre - static_cast<double>(limit.first);
      Span span = cells_between(at - reach * sigma, at + reach * sigma, limit.count);
      span.first += limit.first;
      kernels_->profile(
          profile_job(*cells_, span, centre, sigma, kCutoff, profile, kRows, stride_));
      return span;
    };
    spot_ = spot;
    window_ = {along(spot.x, spot.sigma_x, within.x, profiles_.data()),
               along(spot.y, spot.sigma_y, within.y, profiles_.data() + kRows * stride_)};
  }

  /// Spreads the signal evenly over the array, for a beam that could be anywhere.
  void flood(const Spot& spot) noexcept {
    spot_ = spot;
    window_ = Window::whole(*cells_);
    const double active = 2 * cells_->half_width;
    std::fill_n(profiles_.data(), cells_->cols, active / cells_->width());
    std::fill_n(profiles_.data() + kRows * stride_, cells_->rows, active / cells_->height());
  }

  [[nodiscard]] const Spot& spot() const noexcept { return spot_; }
  [[nodiscard]] const Window& window() const noexcept { return window_; }

  [[nodiscard]] kernels::CellsJob job(const double* counts = nullptr) const noexcept {
    kernels::CellsJob job =
        Footprint::cells_job(*cells_, spot_, window_.x, window_.y, counts, profiles_.data(),
                             profiles_.data() + kRows * stride_, stride_);
    job.floor = kFloor;
    return job;
  }

 private:
  static constexpr int kRows = 3;
  /// In sigmas. Products of shares from further out would be denormal, and slow.
  static constexpr double kCutoff = 12;
  /// Keeps the mean of a blind cell positive.
  static constexpr double kFloor = 1e-100;

  const Cells* cells_;
  const kernels::Kernels* kernels_ = &kernels::active();
  Index stride_;
  Buffer<double> profiles_;
  Spot spot_;
  Window window_;
};

}  // namespace beamtrack::detail
