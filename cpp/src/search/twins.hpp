// A fit with free parameters can have a second peak so near the first that no filter tells them
// apart. These are the places to look.
#pragma once

#include <optional>

#include "search/newton.hpp"

namespace beamtrack::detail {

/// On a grid: the narrowest beam that explains the cell under `near` and the brighter of its
/// neighbours along each axis, and leaves the rest to the background.
Spot narrowest_twin(const Objective& objective, const Spot& near, WidthRange widths) noexcept;

/// On a grid, for a peak as narrow as may be: a wider beam that divides its light alike.
std::optional<Spot> wider_twin(const Objective& objective, const Spot& peak,
                               WidthRange widths) noexcept;

/// For a peak on the array's edge, which takes half its light to be lost: the beam further in.
std::optional<Spot> inner_twin(const Objective& objective, const Spot& peak,
                               WidthRange widths) noexcept;

/// With next to no background, a stray photon is either background or the tail of a wider beam.
/// The beam that takes the other view.
std::optional<Spot> background_twin(const Objective& objective, const Spot& peak,
                                    WidthRange widths) noexcept;

}  // namespace beamtrack::detail
