#pragma once

#include "model/cells.hpp"

namespace beamtrack::detail {

/// The AUC estimate is `gain` × centroid − `offset`, in cells from the array's middle.
struct CentroidScaling {
  double gain = 1;
  Point offset;
};

/// Throws if the beam has no signal to scale by.
CentroidScaling unbiased_scaling(const Cells& cells, const Beam& beam);

}  // namespace beamtrack::detail
