#pragma once

#include <span>

#include "search/objective.hpp"

namespace beamtrack::detail {

/// Evaluates an objective at many spots at once, across the vector lanes where that is faster.
class Scattered {
 public:
  static constexpr std::size_t kMostSpots = kernels::kTileSide * kernels::kTileSide;

  explicit Scattered(const Objective& objective);

  /// How many spots to hand over at once, so that a call stays short.
  [[nodiscard]] std::size_t batch() const noexcept { return in_lanes_ ? kMostSpots : 1; }

  /// Returns the objective at each of at most `batch()` spots.
  const Buffer<double>& values(Objective& objective, std::span<const Spot> spots) noexcept;

 private:
  const kernels::Kernels* kernels_ = &kernels::active();
  bool in_lanes_;
  Index stride_;
  Buffer<double> profiles_x_;
  Buffer<double> profiles_y_;
  Buffer<double> values_{kMostSpots};
};

}  // namespace beamtrack::detail
