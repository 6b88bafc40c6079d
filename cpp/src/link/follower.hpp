#pragma once

#include "beamtrack/tracker.hpp"
#include "kernels/link_jobs.hpp"
#include "link/acquisition.hpp"
#include "link/levels.hpp"
#include "link/motion.hpp"
#include "link/patch.hpp"

namespace beamtrack::detail {

/// The loop that both `Tracker` and `Receiver` run: search, put a sighting on trial, lock, follow,
/// and search again. Each turn is `expect`, then `observe` with what came.
class Follower {
 public:
  enum class Input : std::uint8_t {
    Frames,   ///< One a turn.
    Symbols,  ///< A few a turn, weighed by the beam that was expected.
  };
  static constexpr Index kLongestTurn = kernels::kMostSymbols;

  /// Throws `std::invalid_argument`.
  Follower(const Cells& cells, const Beam& beam, double step_rms, Input input);

  /// How many frames or symbols the coming turn should have.
  [[nodiscard]] Index turn() const noexcept { return locked() ? locked_turn_ : longest_turn_; }
  [[nodiscard]] Index longest_turn() const noexcept { return longest_turn_; }
  [[nodiscard]] bool searching() const noexcept { return stage_ == Stage::Searching; }
  [[nodiscard]] bool locked() const noexcept { return stage_ == Stage::Locked; }

  /// The beam of the coming turn, widened by the doubt about its position.
  const Patch& expect() noexcept;
  /// The log-likelihood ratio of that beam to none, in a plain frame.
  [[nodiscard]] double evidence_in(const Buffer<double>& counts) const noexcept;
  /// `evidence` is the log-likelihood ratio of the expected beam to none. For symbols, `counts`
  /// need be right only in that beam's window.
  void observe(const Buffer<double>& counts, const Exposure& exposure, double evidence) noexcept;
  /// Lets time go by unobserved.
  void coast(double time) noexcept { lag_ += time; }
  void lose() noexcept;

  [[nodiscard]] static bool is_shift(Point by, double rms) noexcept;
  /// In the user's units.
  void shift(Point by, double rms) noexcept;
  void reset() noexcept;

  /// In the user's units, at `time` after the start of the coming turn.
  [[nodiscard]] Track track(double time) const noexcept;

 private:
  enum class Stage : std::uint8_t { Searching, OnTrial, Locked };

  struct Target {
    Motion motion;
    SignalLevel signal;
    double widening = 1;  ///< Of the beam as it was given.
    WidthEvidence width{};
  };

  [[nodiscard]] Target& followed() noexcept { return locked() ? known_ : candidate_; }
  [[nodiscard]] Spot spot_of(const Motion::Belief& belief, const Target& target) const noexcept;
  [[nodiscard]] Index affordable_turn(const Exposure& latest) const noexcept;
  [[nodiscard]] double evidence_for_more_noise(const Buffer<double>& counts,
                                               const Exposure& exposure) const noexcept;
  [[nodiscard]] bool holds(const Exposure& exposure, double evidence) noexcept;
  void follow(const Buffer<double>& counts, const Exposure& exposure) noexcept;
  double correct(const Buffer<double>& counts, const Exposure& exposure) noexcept;
  double refine(const Buffer<double>& counts, const Exposure& exposure, Target prior) noexcept;
  void search(const Buffer<double>& counts, const Exposure& exposure) noexcept;
  void refit_width(const Buffer<double>& counts, const Exposure& exposure) noexcept;
  void look_for_rival(const Buffer<double>& counts, const Exposure& exposure) noexcept;
  [[nodiscard]] std::optional<Sighting> guess_flood(const Buffer<double>& counts,
                                                    const Exposure& exposure) const noexcept;
  void try_out(const Sighting& sighting, const Exposure& latest) noexcept;
  void lock_if_proven() noexcept;

  const Cells* cells_;
  const kernels::Kernels* kernels_ = &kernels::active();
  Spot beam_;
  double step_rms_;
  Input input_;
  double crossing_time_;  ///< The beam's width, in steps.
  Index longest_turn_;
  bool can_look_flat_;
  bool learns_background_;
  Acquisition acquisition_;
  Patch patch_;

  Stage stage_ = Stage::Searching;
  bool ever_locked_ = false;
  Target known_;      ///< Followed under lock, and coasting otherwise.
  Target candidate_;  ///< Followed on trial.
  BackgroundLevel background_;
  Index locked_turn_ = longest_turn_;
  double evidence_ = 0;
  double trial_time_left_ = 0;
  double signal_when_proven_ = 0;
  double signal_when_searched_ = 0;
  double lag_ = 0;  ///< From the filters' time to the coming turn's first observation.
  Motion::Vector shifted_{0, 0};  ///< Since the search's sums were begun.
};

}  // namespace beamtrack::detail
