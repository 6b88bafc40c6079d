#pragma once

#include <memory>
#include <vector>

#include "search/grid.hpp"
#include "search/newton.hpp"

namespace beamtrack::detail {

/// Starting points for a beam that is partly unknown: the peaks of a matched filter at each of a
/// ladder of widths, each with the signal and background that its filter implies.
class WidthLadder {
 public:
  WidthLadder(const Objective& objective, WidthRange widths);

  struct Start {
    Spot spot;
    double value;
    double score;
  };

  /// Whether a climb from `start` would only lead to the peak that `other` is near.
  static bool is_on_slope(const Objective& objective, const Start& start,
                          const Start& other) noexcept;

  /// The least value that a start may have, and yet climb above `best`.
  static double least_hopeful(const Objective& objective, double best) noexcept;

  /// For the frame that `objective` holds; best first. Hopeless ones may be left out.
  std::span<const Start> starts(Objective& objective) noexcept;

 private:
  struct Rung {
    Sigma sigma;
    Grid grid;
    Filter filter;
    Buffer<float> scale;     ///< Makes scores comparable: one over the filter's norm.
    Buffer<float> border;    ///< The filter's bias.
    Buffer<float> captured;  ///< The counts from a beam whose peak pulse is 1.
    double peak_share;
  };
  struct Tables {
    double typical_background;  ///< For which the weights are best.
    Buffer<float> weights;
    std::vector<Rung> rungs;
  };
  static Rung make_rung(const Objective& objective, Sigma sigma, FilterInput& gains,
                        FilterInput& weighted_gains);
  static Spot spot_at(const Objective& objective, const Rung& rung, const Buffer<float>& scores,
                      kernels::Peak peak) noexcept;
  /// The value of a peak, over the square of its score, is about this at most.
  [[nodiscard]] double most_value_a_square(const Objective& objective) const noexcept;

  std::shared_ptr<const Tables> tables_;
  FilterInput input_;
  std::vector<Buffer<float>> scores_;
  std::vector<kernels::Peak> tops_;  ///< The highest score of each rung, with its number.
  std::vector<Start> starts_;
};

}  // namespace beamtrack::detail
