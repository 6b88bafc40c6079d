// The places of a slot table, and the fields of a time tag that has been placed in one.
#pragma once

#include <span>

#include "kernels/link_jobs.hpp"
#include "model/buffer.hpp"

namespace beamtrack::detail {

using Photons = std::span<const kernels::Photon>;

constexpr Index place_at(Index symbol, Index slot) noexcept {
  return slot * kernels::kMostSymbols + symbol;
}
constexpr Index symbol_at(Index place) noexcept { return place & (kernels::kMostSymbols - 1); }
constexpr Index slot_at(Index place) noexcept {
  return static_cast<Index>(static_cast<std::size_t>(place) / kernels::kMostSymbols);
}

inline Index place_of(kernels::Photon photon) noexcept {
  return static_cast<Index>(photon >> kernels::kPlaceShift);
}
inline Index phase_of(kernels::Photon photon) noexcept {
  return static_cast<Index>(photon >> kernels::kPhaseShift) & (kernels::kPhases - 1);
}
inline Index cell_of(kernels::Photon photon) noexcept {
  return static_cast<Index>(photon & ((1U << kernels::kPhaseShift) - 1));
}
/// The place of the nearer neighbouring slot.
inline Index neighbour_of(kernels::Photon photon) noexcept {
  const Index is_late = phase_of(photon) & kernels::kPhases / 2;
  return place_of(photon) + (4 * is_late / kernels::kPhases - 1) * kernels::kMostSymbols;
}

}  // namespace beamtrack::detail
