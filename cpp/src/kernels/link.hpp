#pragma once

#include "kernels/link_jobs.hpp"
#include "kernels/vector.hpp"

namespace beamtrack::kernels {
namespace {

constexpr LinkKernels kLinkKernels{};

}  // namespace
}  // namespace beamtrack::kernels
