#pragma once

#include "beamtrack/counts.hpp"
#include "model/cells.hpp"

namespace beamtrack::detail {

/// One frame's counts as doubles, with zero under the mask.
class Frame {
 public:
  /// Larger totals could overflow the sums that are taken of them.
  static constexpr double kLargestTotal = 1e290;

  explicit Frame(const Cells& cells)
      : cells_(&cells), kernels_(&kernels::active()), counts_(cells.size) {}

  /// False if an unmasked count is NaN, infinite or negative.
  bool load(const Counts& counts) noexcept {
    totals_ = kernels_->load_frame[static_cast<int>(counts.type())](
        {counts.data(), cells_->size, cells_->live.data(), counts_.data(), nullptr, nullptr});
    return totals_.sum <= kLargestTotal;
  }

  [[nodiscard]] const Buffer<double>& counts() const noexcept { return counts_; }
  [[nodiscard]] double total() const noexcept { return totals_.sum; }
  [[nodiscard]] double largest() const noexcept { return totals_.largest; }
  [[nodiscard]] bool empty() const noexcept { return totals_.sum == 0; }

 private:
  const Cells* cells_;
  const kernels::Kernels* kernels_;
  Buffer<double> counts_;
  kernels::FrameTotals totals_{};
};

}  // namespace beamtrack::detail
