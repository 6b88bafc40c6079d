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
  };

  /// For the frame that `objective` holds; best first.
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
    Buffer<float> weights;
    std::vector<Rung> rungs;
  };
  static Rung make_rung(const Objective& objective, Sigma sigma, FilterInput& gains,
                        FilterInput& weighted_gains);

  std::shared_ptr<const Tables> tables_;
  FilterInput input_;
  std::vector<Buffer<float>> scores_;
  std::vector<Start> starts_;
};

}  // namespace beamtrack::detail
