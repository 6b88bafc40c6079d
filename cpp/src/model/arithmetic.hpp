#pragma once

#include <limits>

namespace beamtrack::detail {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

constexpr double squared(double value) noexcept { return value * value; }

}  // namespace beamtrack::detail
