#include "search/rough_cells.hpp"

#include <algorithm>
#include <limits>

#include "model/separable_response.hpp"

namespace beamtrack::detail {
namespace {

/// Rounding then stays below about a thousandth of a nat.
constexpr double kMostRoughPhotons = 8192;
/// A cell's noise, and its gain, must lie within this factor of 1. Their squares are then floats.
constexpr double kRoughRange = 1e8;
/// The signal over a cell's noise. Above the first, the light beyond the reach would count, and
/// below the second, the noise would round the beam away.
constexpr double kMostRoughContrast = 1e8;
constexpr double kLeastRoughContrast = 0.1;
/// In cells' widths. A wider beam's shares are lost in the difference of two tails.
constexpr double kWidestRoughBeam = 32;

void narrow(const double* from, Buffer<float>& to) noexcept {
  std::transform(from, from + to.size(), to.begin(), [](double value) {
    return static_cast<float>(std::min<double>(value, std::numeric_limits<float>::max()));
  });
}

}  // namespace

RoughCells::RoughCells(const Cells& cells)
    : cells_(&cells),
      counts_(cells.size),
      gain_(cells.size),
      dark_(cells.size),
      stride_(round_up(std::max(cells.rows, cells.cols), kernels::kSpare)),
      profiles_(2 * stride_ * kernels::kProfileRows),
      least_gain_(cells.largest_gain),
      least_dark_(cells.total_dark) {
  narrow(cells.gain.data(), gain_);
  narrow(cells.dark.data(), dark_);
  for (Index cell = 0; cell < cells.size; ++cell) {
    largest_dark_ = std::max(largest_dark_, cells.dark[cell]);
    if (cells.gain[cell] == 0) continue;
    least_gain_ = std::min(least_gain_, cells.gain[cell]);
    least_dark_ = std::min(least_dark_, cells.dark[cell]);
  }
}

void RoughCells::load(const Frame& frame, const LiveCells& live, double null_background) noexcept {
  least_live_ = live.least_live();
  null_background_ = null_background;
  const double gain = cells_->largest_gain;
  holds_frame_ = frame.total() >= 1 && frame.total() <= kMostRoughPhotons &&
                 std::max(gain * gain, 1 / (gain * gain)) < kRoughRange &&
                 least_noise(null_background) > 1 / kRoughRange &&
                 most_noise(null_background) < kRoughRange;
  if (!holds_frame_) return;
  narrow(frame.counts().data(), counts_);
  if (cells_->has_dead_time()) {
    narrow(live.gain(), gain_);
    narrow(live.dark(), dark_);
  }
}

bool RoughCells::suits(const Spot& spot) const noexcept {
  const double detected = spot.signal * cells_->largest_gain;
  const double least = least_noise(spot.background);
  return holds_frame_ && least > 1 / kRoughRange && detected < kRoughRange &&
         detected < kMostRoughContrast * least &&
         detected > kLeastRoughContrast * cells_->largest_gain * spot.background &&
         std::max(spot.sigma_x, spot.sigma_y) < kWidestRoughBeam * 2 * cells_->half_width;
}

kernels::RoughJob RoughCells::place(const Spot& spot, bool crop) noexcept {
  const auto span = [&](double centre, double sigma, Index length) {
    const double reach = kernels::kRoughReach * sigma;
    return crop ? cells_between(centre - reach, centre + reach, length) : Span{0, length};
  };
  const Span x = span(spot.x, spot.sigma_x, cells_->cols);
  const Span y = span(spot.y, spot.sigma_y, cells_->rows);
  const auto axis = [&](Span cells, double centre, double sigma, float* profile) {
    const auto cell = static_cast<Index>(centre);
    return kernels::RoughAxis{static_cast<float>(cells.first - cell),
                              static_cast<float>(static_cast<double>(cell) + 0.5 - centre),
                              static_cast<float>(1 / sigma), profile};
  };
  float* const profile_x = profiles_.data();
  float* const profile_y = profile_x + stride_ * kernels::kProfileRows;
  const Index first = y.first * cells_->cols + x.first;
  return {.cells = {.counts = &counts_[first],
                    .gain = &gain_[first],
                    .dark = &dark_[first],
                    .stride = cells_->cols,
                    .rows = y.count,
                    .cols = x.count,
                    .profile_x = profile_x,
                    .profile_y = profile_y,
                    .profile_stride = stride_,
                    .signal = static_cast<float>(spot.signal),
                    .background = static_cast<float>(spot.background),
                    .reference_background = static_cast<float>(null_background_),
                    .floor = static_cast<float>(10 / (kRoughRange * kRoughRange)),
                    .planes = nullptr,
                    .plane_set = kernels::kSlopesOnly},
          .x = axis(x, spot.x, spot.sigma_x, profile_x),
          .y = axis(y, spot.y, spot.sigma_y, profile_y),
          .half_width = static_cast<float>(cells_->half_width)};
}

}  // namespace beamtrack::detail
