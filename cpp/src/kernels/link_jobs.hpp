#pragma once

#include "kernels/kernels.hpp"

namespace beamtrack::kernels {

struct LinkKernels {};

}  // namespace beamtrack::kernels
