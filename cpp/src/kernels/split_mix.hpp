// SplitMix64, by Steele, Lea and Flood: the n-th number of a stream is a hash of key + n × step,
// so any draw can be made without those before it.
#pragma once

#include <cstdint>

namespace beamtrack::kernels {

constexpr std::uint64_t kStreamStep = 0x9e3779b97f4a7c15;

/// Static, so that each instruction set keeps its own copy.
static constexpr std::uint64_t mix(std::uint64_t bits) {
  bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31U);
}

}  // namespace beamtrack::kernels
