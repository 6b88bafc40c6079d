#pragma once

#include "model/dead_time.hpp"
#include "model/frame.hpp"

namespace beamtrack::detail {

/// A frame and its cells in single precision, in which the likelihood of an upright Gaussian on a
/// grid is quicker.
class RoughCells {
 public:
  explicit RoughCells(const Cells& cells);

  void load(const Frame& frame, const LiveCells& live, double null_background) noexcept;

  /// Whether single precision holds this spot's sums for the frame.
  [[nodiscard]] bool suits(const Spot& spot) const noexcept;

  /// For a spot that it `suits`. With `crop`, it covers only the cells near the spot. It stays
  /// valid until the next call.
  kernels::RoughJob place(const Spot& spot, bool crop) noexcept;

 private:
  [[nodiscard]] double least_noise(double background) const noexcept {
    return least_live_ * (least_gain_ * background + least_dark_);
  }
  [[nodiscard]] double most_noise(double background) const noexcept {
    return cells_->largest_gain * background + largest_dark_;
  }

  const Cells* cells_;
  Buffer<float> counts_;
  Buffer<float> gain_;
  Buffer<float> dark_;
  Index stride_;
  Buffer<float> profiles_;
  double least_gain_;  ///< These two over the cells that see light.
  double least_dark_;
  double largest_dark_ = 0;
  double least_live_ = 1;
  double null_background_ = 0;
  bool holds_frame_ = false;
};

}  // namespace beamtrack::detail
