#pragma once

#include <optional>
#include <vector>

#include "estimators/model_fit.hpp"
#include "tracking/box_screen.hpp"
#include "tracking/measurement.hpp"

namespace beamtrack::detail {

struct AcquisitionTuning {
  /// In nats: what fitting the signal and the position gains from noise alone, beside the log of
  /// the number of places.
  static constexpr double kFitAllowance = 2;
  /// In nats. Noise gives this much about once in 300 looks, and then fails its confirmation.
  static constexpr double kLeastEvidence = 2.5;
  /// The most sums, and the most counts in all of them, which bounds the memory.
  static constexpr std::size_t kMostSums = 12;
  static constexpr Index kMostStoredCounts = 1U << 24U;
  /// A beam whose shape correlates this well with an even light can pass for background.
  static constexpr double kFlatness = 0.9;
  static constexpr double kFlatnessReach = 5;  ///< In sigmas.
  /// The most by which counts are scaled to the fit's own background, within its arithmetic.
  static constexpr double kMostRescaling = 1e4;
};

/// A beam that a search has proposed, in cell units.
struct Candidate {
  Point position;
  Covariance covariance;
  double signal;
  double background;
  Evidence evidence;  ///< Allowing for all the places that were tried.
  double time;        ///< The observations in which it was found, up to the latest.
};

/// Whether the beam, at the array's middle, lights the cells so evenly that it passes for
/// background, as it does on a quadrant detector.
bool can_look_flat(const Cells& cells, const Beam& beam);

/// Searches the whole array, in the sums of the last 1, 2, 4, … surveys, so that it needs no
/// knowledge of the levels: a bright beam shows at once and a faint one in time. Each sum is
/// looked at when it is complete, which makes two looks a survey on average.
class Acquisition {
 public:
  /// No sum lasts much longer than `most_surveys` of `survey_time`.
  Acquisition(const Cells& cells, const Beam& beam, double most_surveys, double survey_time);

  [[nodiscard]] double longest_sum() const noexcept { return longest_sum_; }

  /// Adds a measurement's survey to the sums, and looks at those that it completes.
  std::optional<Candidate> add(const Measurement& measurement) noexcept;
  /// Looks at this survey alone.
  std::optional<Candidate> look(const Measurement& measurement) noexcept;
  void clear() noexcept;

 private:
  struct Sum {
    Buffer<double> counts;
    Exposure exposure{};  ///< Its time is 0 while the sum is not in use.
    double most_evidence = 0;
  };

  void load(const Measurement& measurement) noexcept;
  std::optional<Candidate> look_at_latest(double background) noexcept;

  const Cells* cells_;
  bool fits_background_;  ///< Where the beam can look flat, the background is taken as known.
  std::optional<BoxScreen> screen_;  ///< Only for a beam that a box resembles.
  ModelFit fit_;
  double log_places_;
  double longest_sum_;
  std::vector<Sum> halves_;  ///< Each waits for as many surveys again.
  Sum latest_;
  Buffer<double> mean_;
  std::function<bool()> never_ = [] { return false; };
};

}  // namespace beamtrack::detail
