// The core works in cell units: the array spans [0, cols] × [0, rows] whatever its pitch.
#pragma once

#include <cstdint>

#include "beamtrack/model.hpp"
#include "model/buffer.hpp"

namespace beamtrack::detail {

/// A beam at a position, in cell units, with the background in photons a cell.
struct Spot {
  double x = 0;
  double y = 0;
  double signal = 0;
  double background = 0;
  double sigma_x = 1;
  double sigma_y = 1;
};

struct Cells {
  Index rows = 0;
  Index cols = 0;
  Index size = 0;
  double pitch = 1;
  Point center;
  double fill = 1;
  double half_width = 0.5;  ///< Of a cell's active square.

  Buffer<double> gain;  ///< The efficiency; like `dark` and `live`, 0 under the mask.
  Buffer<double> dark;
  Buffer<double> live;
  Buffer<std::uint8_t> mask;

  Index unmasked = 0;
  double total_gain = 0;
  double largest_gain = 0;
  double total_dark = 0;

  [[nodiscard]] double width() const noexcept { return static_cast<double>(cols); }
  [[nodiscard]] double height() const noexcept { return static_cast<double>(rows); }
  [[nodiscard]] Point middle() const noexcept { return {width() / 2, height() / 2}; }

  [[nodiscard]] Point centre_of(Index cell) const noexcept {
    const Index row = cell / cols;
    return {static_cast<double>(cell - row * cols) + 0.5, static_cast<double>(row) + 0.5};
  }

  [[nodiscard]] double noise(Index cell, double background) const noexcept {
    return gain[cell] * background + dark[cell];
  }

  [[nodiscard]] Point to_cell_units(Point position) const noexcept {
    return {(position.x - center.x) / pitch + width() / 2,
            (position.y - center.y) / pitch + height() / 2};
  }

  [[nodiscard]] Point to_user_units(Point position) const noexcept {
    return {center.x + (position.x - width() / 2) * pitch,
            center.y + (position.y - height() / 2) * pitch};
  }

  [[nodiscard]] Covariance to_user_units(Covariance covariance) const noexcept {
    return {covariance.xx * pitch * pitch, covariance.xy * pitch * pitch,
            covariance.yy * pitch * pitch};
  }

  /// The beam at the array's middle.
  [[nodiscard]] Spot spot_of(const Beam& beam) const noexcept;
};

}  // namespace beamtrack::detail
