#include <bit>

#include "beamtrack/receiver.hpp"
#include "model/require.hpp"

namespace beamtrack {

Ppm::Ppm(std::size_t order, const PpmOptions& options)
    : order_(order), guard_slots_(options.guard_slots) {
  detail::require(order >= 2 && order <= kMaxOrder, "order", "from 2 to 256", order);
  detail::require(guard_slots_ <= kMaxGuardSlots, "guard_slots", "at most 4096", guard_slots_);
}

std::size_t Ppm::bits() const noexcept {
  return 64 - static_cast<std::size_t>(std::countl_zero(std::uint64_t{order_ - 1}));
}

}  // namespace beamtrack
