#pragma once

#include <optional>
#include <vector>

#include "estimators/model_fit.hpp"
#include "link/box_test.hpp"
#include "link/exposure.hpp"

namespace beamtrack::detail {

/// A beam that a search has proposed, in cell units.
struct Sighting {
  Point position;
  Covariance covariance;
  double signal;
  double signal_photons;  ///< How many of the exposure's photons were the beam's.
  /// The log of the odds against noise alone, allowing for all the places that were tried.
  double evidence;
  Exposure exposure;
};

/// Searches the whole array, in the sums of the last 1, 2, 4, … frames, so that it needs no
/// knowledge of the levels: a bright beam shows at once and a faint one in time. Each sum is
/// looked at when it is complete, which makes two looks a frame on average.
class Acquisition {
 public:
  /// No sum is longer than `most_frames`.
  Acquisition(const Cells& cells, const Beam& beam, bool fit_background, double most_frames);

  /// Adds a frame to the sums, and looks at those that it completes.
  std::optional<Sighting> add(const Buffer<double>& counts, const Exposure& exposure) noexcept;
  /// Looks at this frame alone.
  std::optional<Sighting> look(const Buffer<double>& counts, const Exposure& exposure) noexcept;
  void clear() noexcept;

 private:
  struct Sum {
    Buffer<double> counts;
    Exposure exposure;  ///< Its time is 0 while the sum is not in use.
  };

  const Cells* cells_;
  ModelFit fit_;
  std::optional<BoxTest> box_test_;  ///< None where a beam may look flat.
  double log_places_;
  std::vector<Sum> halves_;  ///< Each waits for as many frames again.
  Buffer<double> mean_;
  Buffer<double> carry_;
  std::function<bool()> never_ = [] { return false; };
};

}  // namespace beamtrack::detail
