#pragma once

#include <optional>

#include "tracking/beam_filter.hpp"
#include "tracking/lock_detector.hpp"

namespace beamtrack::detail {

struct TrackingTuning {
  /// In nats an observation, for each squared sigma of a step and within these limits. A beam must
  /// give this much evidence to be followed, since one that gives none would wander off unnoticed.
  static constexpr double kUpkeep = 16;
  static constexpr double kLeastUpkeep = 1e-3;
  static constexpr double kMostUpkeep = 0.02;
  /// However fast the beam, the search sums at least this many surveys.
  static constexpr double kFewestSurveys = 4;
  /// Another spot replaces the beam if it is this many times as bright, and this many sigmas away.
  static constexpr double kRivalBrightness = 2;
  static constexpr double kRivalDistance = 2;
  /// In sigmas: commanded moves that add up to more spoil the search's sums.
  static constexpr double kMostShiftInSearch = 0.5;
};

/// Searches for a beam, confirms a candidate, and follows it until the lock is lost. For each
/// measurement, call `predict` and then `update`.
class TrackingLoop {
 public:
  using State = LockDetector::State;

  /// `step_rms` is in the user's units, or NaN. A search gets measurements of `survey_time`
  /// observations, or up to `longest_survey`. Throws `std::invalid_argument`.
  TrackingLoop(const Cells& cells, const Beam& beam, double step_rms, double survey_time);

  [[nodiscard]] State state() const noexcept { return lock_.state(); }
  [[nodiscard]] bool searching() const noexcept { return state() == State::Searching; }
  [[nodiscard]] bool locked() const noexcept { return state() == State::Locked; }
  /// The candidate's filter while there is one, and else that of the last locked beam.
  [[nodiscard]] const BeamFilter& filter() const noexcept {
    return state() == State::Confirming ? candidate_ : beam_;
  }

  [[nodiscard]] double longest_survey() const noexcept {
    return acquisition_.longest_sum() / TrackingTuning::kFewestSurveys;
  }

  /// The beam to expect over the coming `time`; in a search, one that covers the array evenly.
  const BeamTemplate& predict(double time, double background) noexcept;
  /// Returns the photons that were the beam's.
  double update(const Measurement& measurement) noexcept;
  /// Lets time go by unobserved.
  void coast(double time) noexcept;
  void lose() noexcept;

  [[nodiscard]] static bool is_shift(Point by, double rms) noexcept;
  /// In the user's units.
  void shift(Point by, double rms) noexcept;
  void reset() noexcept;
  /// For measurements that are given again: begins by confirming the first beam.
  void rewind() noexcept;
  /// The first call makes the locked beam the first beam: as its lock began, if it is still there.
  /// Until then, that is the latest to be locked.
  void vouch() noexcept;
  /// Whether the latest lock began where that of the first beam did.
  [[nodiscard]] bool is_first_beam() const noexcept { return is_first_beam_; }

  /// In the user's units, at `time` after the start of the coming measurement. The background is
  /// left to the caller.
  [[nodiscard]] Track track(double time) const noexcept;

 private:
  double follow(const Measurement& measurement) noexcept;
  double confirm(const Candidate& candidate, const Measurement& measurement) noexcept;
  [[nodiscard]] std::optional<Candidate> find_rival(const Measurement& measurement,
                                                    double beam_photons) noexcept;
  void accept_candidate() noexcept;
  [[nodiscard]] bool is_at_first_beam() const noexcept;

  const Cells* cells_;
  BeamTemplate template_;
  Spot given_;
  double step_rms_;
  Acquisition acquisition_;
  LockDetector lock_;
  BeamFilter beam_;
  BeamFilter candidate_;
  BeamFilter first_locked_;

  bool ever_locked_ = false;
  bool is_vouched_ = false;
  bool is_first_beam_ = true;
  double signal_when_searched_ = 0;
  Point shifted_;  ///< Since the search's sums were begun.
};

}  // namespace beamtrack::detail
