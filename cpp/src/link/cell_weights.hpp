#pragma once

#include "kernels/link_jobs.hpp"
#include "link/patch.hpp"

namespace beamtrack::detail {

/// What a photon in each cell adds to its slot's log-likelihood: ln(1 + pulse/noise). Away from
/// the beam that is one step, so that the photon count settles what would be a tie.
class CellWeights {
 public:
  explicit CellWeights(const Cells& cells)
      : cells_(&cells), values_(cells.size), steps_(cells.size) {
    clear(Window::whole(cells));
  }

  /// The work follows the beam's window, not the array.
  void set(const Patch& patch) noexcept {
    if (!(window_ == patch.window())) clear(window_);
    window_ = patch.window();
    const Index first = window_.y.first * cells_->cols + window_.x.first;
    pulse_ = kernels_->link->weigh(patch.job(), &values_[first], &steps_[first]);
  }

  [[nodiscard]] const Buffer<double>& values() const noexcept { return values_; }
  [[nodiscard]] const Buffer<std::uint64_t>& steps() const noexcept { return steps_; }
  [[nodiscard]] const Window& window() const noexcept { return window_; }
  /// The mean photons that a pulse adds.
  [[nodiscard]] double pulse() const noexcept { return pulse_; }

 private:
  void clear(const Window& window) noexcept {
    window.each_run(*cells_, [&](Index first, Index count) {
      for (Index cell = first; cell < first + count; ++cell) {
        const bool sees = cells_->gain[cell] > 0;
        steps_[cell] = sees ? 1 : 0;
        values_[cell] = sees ? kernels::kWeightStep : 0;
      }
    });
  }

  const Cells* cells_;
  const kernels::Kernels* kernels_ = &kernels::active();
  Buffer<double> values_;
  Buffer<std::uint64_t> steps_;
  Window window_;
  double pulse_ = 0;
};

}  // namespace beamtrack::detail
