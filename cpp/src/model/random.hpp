#pragma once

#include <cstdint>

#include "kernels/split_mix.hpp"
#include "model/buffer.hpp"

namespace beamtrack::detail {

/// Streams for different purposes are unrelated even under one seed.
enum class Purpose : std::uint8_t { Counts, TieBreak, Evolution };

/// A stream of random numbers that depends only on its key.
class Random {
 public:
  Random(std::uint64_t seed, Purpose purpose, std::uint64_t number) noexcept
      : state_(Random(Random(seed).branch(static_cast<std::uint64_t>(purpose))).branch(number)) {}

  explicit Random(std::uint64_t key) noexcept : state_(key) {}

  [[nodiscard]] std::uint64_t key() const noexcept { return state_; }

  /// The key of another stream, one for each `number`.
  [[nodiscard]] std::uint64_t branch(std::uint64_t number) const noexcept {
    return kernels::mix(kernels::mix(~state_) + (number + 1) * kernels::kStreamStep);
  }

  /// In (0, 1).
  double uniform() noexcept {
    state_ += kernels::kStreamStep;
    return (static_cast<double>(static_cast<std::int64_t>(kernels::mix(state_) >> 12U)) + 0.5) *
           0x1p-52;
  }

  /// In [0, count).
  Index below(Index count) noexcept {
    return static_cast<Index>(uniform() * static_cast<double>(count));
  }

 private:
  std::uint64_t state_;
};

/// Draws one exact Poisson count for each mean. False if a mean exceeds `Simulator::kMaxMean`.
bool draw_poisson(const kernels::Kernels& kernels, const Buffer<double>& means, Random random,
                  std::int64_t* counts) noexcept;

/// ln P(count) under a Poisson distribution, without the cancellation of the plain formula.
double log_poisson_probability(double count, double mean) noexcept;

}  // namespace beamtrack::detail
