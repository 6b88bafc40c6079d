#pragma once

#include <algorithm>
#include <cmath>

#include "model/buffer.hpp"

namespace beamtrack::detail {

struct PaceTuning {
  /// A look waits one more block for each so many with no sign of pulses, up to so many.
  static constexpr double kQuietBlocks = 8;
  static constexpr double kMostBlocks = 4;
  /// A look takes about as long for each cell as a block for each photon, and for this many more.
  /// It waits no longer than it takes to pay for that.
  static constexpr double kFixedPhotons = 256;
  /// In standard deviations of the quiet blocks' evidence: what shows pulses of any level.
  static constexpr double kSign = 4;
};

/// Lets a search of a large array look less often while nothing happens.
class SearchPace {
 public:
  /// Takes in a block's plain evidence. True if that is a sign of pulses, which ends the quiet.
  bool shows_pulses(double evidence) noexcept {
    const double excess = evidence - mean_;
    const bool stands_out = blocks_ >= PaceTuning::kQuietBlocks &&
                            excess > PaceTuning::kSign * std::sqrt(squares_ / blocks_);
    if (evidence > 0 || stands_out) {
      *this = {};
      return true;
    }
    mean_ += excess / ++blocks_;
    squares_ += excess * (evidence - mean_);
    return false;
  }

  /// For blocks of so many photons.
  [[nodiscard]] Index blocks_a_look(Index cells, double photons) const noexcept {
    const double paid =
        std::ceil(static_cast<double>(cells) / (photons + PaceTuning::kFixedPhotons));
    return static_cast<Index>(std::clamp(std::min(blocks_ / PaceTuning::kQuietBlocks, paid), 1.0,
                                         PaceTuning::kMostBlocks));
  }

 private:
  double blocks_ = 0;
  double mean_ = 0;
  double squares_ = 0;  ///< About the mean.
};

}  // namespace beamtrack::detail
