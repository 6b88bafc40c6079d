#include "model/require.hpp"

#include <cmath>

namespace beamtrack::detail {

void require_positive(std::string_view name, double value) {
  require(std::isfinite(value) && value > 0, name, "positive and finite", value);
}

void require_non_negative(std::string_view name, double value) {
  require(std::isfinite(value) && value >= 0, name, "finite and at least 0", value);
}

}  // namespace beamtrack::detail
