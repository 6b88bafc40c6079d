#pragma once

#include "model/cells.hpp"

namespace beamtrack::detail {

/// A quick look for a bright patch. It keeps most of a fit's power at little of its cost, and
/// so spares a search nearly all its fits while there is no beam.
class BoxScreen {
 public:
  BoxScreen(const Cells& cells, const Spot& beam);

  /// Whether some box of about the beam's size holds more of `frame` than noise would, by this
  /// log-likelihood ratio.
  [[nodiscard]] bool finds(const Buffer<double>& frame, double ratio) noexcept;

 private:
  void integrate(const Buffer<double>& frame) noexcept;
  [[nodiscard]] bool finds_box(Index width, Index height, double ratio) const noexcept;

  const Cells* cells_;
  Index width_;
  Index height_;
  // Summed over the cells above and to the left of each corner, with a margin on both sides.
  Index margin_;
  Index stride_;
  Buffer<double> counts_;
  Buffer<double> noise_;
};

}  // namespace beamtrack::detail
