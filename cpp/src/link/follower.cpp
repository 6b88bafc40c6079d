// Finding, proving and losing the beam. follower_fit.cpp corrects it while it is held.
#include "link/follower.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "kernels/link_jobs.hpp"
#include "model/require.hpp"

namespace beamtrack::detail {
namespace {

using Vector = Motion::Vector;
using Matrix = Motion::Matrix;

// Evidence is a running log-likelihood ratio of the expected beam to none. Noise reaches the level
// for lock about once in e¹⁴ looks, and a true beam falls from the cap to the loss as rarely as
// e⁻³⁰. Being in nats, the levels hold for any array, order and brightness.
constexpr double kLockEvidence = 14;
constexpr double kMostEvidence = 27;
constexpr double kLossEvidence = -3;
// No search goes on during a trial, so it is given only a few times as long as the sum that began
// it, up to a limit, and beyond that the time which its evidence earns.
constexpr double kTrialLength = 8;
constexpr double kLongestTrial = 96;
constexpr double kTrialTimeANat = 32;
/// A beam that has faded this many times must be proven again, or it could be a ghost.
constexpr double kDeepestFadeOnTrust = 3;
/// Under lock the signal is held at least this firmly, so that an outage uses up the evidence
/// before it can pass for a fade.
constexpr double kLockedSignalInformation = 100;
/// However faint the beam, its signal is averaged over no more observations than this.
constexpr double kLongestSignalMemory = 512;
constexpr double kNoDeadline = std::numeric_limits<double>::infinity();

double squared(double value) noexcept { return value * value; }

Spot checked_spot(const Cells& cells, const Beam& beam, double step_rms) {
  require_non_negative("step_rms", step_rms);
  require_fittable(cells, beam);
  return cells.spot_of(beam);
}

/// Within a turn a random walk covers a seventh of a sigma, and steady motion under one.
Index symbols_a_turn(double crossing_time) noexcept {
  const double symbols = std::min(crossing_time * crossing_time / 48, 0.85 * crossing_time);
  const auto turn = static_cast<Index>(std::clamp(symbols, 1.0, double{Follower::kLongestTurn}));
  return turn < kernels::kGroupSymbols ? turn : turn - turn % kernels::kGroupSymbols;
}

/// Whether a beam at the middle lights the cells so evenly that it passes for background, as it
/// does on a quadrant detector.
bool can_look_flat(const Cells& cells, Spot beam) {
  beam.signal = beam.background = 1;
  Patch patch(cells);
  patch.place(beam, Window::whole(cells));
  const kernels::CellsJob job = patch.job();
  double sum = 0;
  double squares = 0;
  for (Index row = 0; row < job.rows; ++row) {
    for (Index col = 0; col < job.cols; ++col) {
      const double share = job.profile_y[row] * job.profile_x[col];
      sum += job.gain[row * job.stride + col] * share;
      squares += job.gain[row * job.stride + col] * share * share;
    }
  }
  return sum * sum > 0.9 * squares * cells.total_gain;
}

}  // namespace

Follower::Follower(const Cells& cells, const Beam& beam, double step_rms, Input input)
    : cells_(&cells),
      beam_(checked_spot(cells, beam, step_rms)),
      step_rms_(std::min(step_rms / cells.pitch, std::max(cells.width(), cells.height()))),
      input_(input),
      crossing_time_(std::min(beam_.sigma_x, beam_.sigma_y) / std::max(step_rms_, 1e-30)),
      longest_turn_(input == Input::Frames ? 1 : symbols_a_turn(crossing_time_)),
      can_look_flat_(can_look_flat(cells, beam_)),
      learns_background_(input == Input::Symbols || !can_look_flat_),
      acquisition_(
          cells, beam, learns_background_,
          std::max(4.0, crossing_time_ * crossing_time_ / static_cast<double>(longest_turn_))),
      patch_(cells),
      known_{Motion(cells, step_rms_), {beam_.signal, 0}},
      candidate_(known_),
      background_(cells, beam_.background) {}

void Follower::reset() noexcept {
  stage_ = Stage::Searching;
  ever_locked_ = false;
  known_ = {Motion(*cells_, step_rms_), {beam_.signal, 0}};
  background_ = {*cells_, beam_.background};
  lag_ = 0;
  locked_turn_ = longest_turn_;
  shifted_.setZero();
  acquisition_.clear();
}

Spot Follower::spot_of(const Motion::Belief& belief, const Target& target) const noexcept {
  const auto widened = [&](double sigma, int axis) {
    return std::sqrt(squared(sigma * target.widening) +
                     std::max(belief.covariance(axis, axis), 0.0));
  };
  return with_finite_contrast({belief.position.x(), belief.position.y(), target.signal.value,
                               background_.cautious_value(), widened(beam_.sigma_x, 0),
                               widened(beam_.sigma_y, 1)});
}

const Patch& Follower::expect() noexcept {
  if (searching()) {
    patch_.flood(spot_of(known_.motion.after(0), known_));
  } else {
    const Target& target = followed();
    const double middle = lag_ + static_cast<double>(turn() - 1) / 2;
    patch_.place(spot_of(target.motion.after(middle), target), Window::whole(*cells_));
  }
  return patch_;
}

void Follower::observe(const Buffer<double>& counts, const Exposure& exposure,
                       double evidence) noexcept {
  if (exposure.pulses == 0) return coast(exposure.time);
  const double middle = lag_ + (exposure.time - 1) / 2;
  if (ever_locked_) known_.motion.predict(middle);
  if (stage_ == Stage::OnTrial) candidate_.motion.predict(middle);
  lag_ = (exposure.time + 1) / 2;
  locked_turn_ = affordable_turn(exposure);

  if (!searching()) {
    if (stage_ == Stage::OnTrial) evidence -= evidence_for_more_noise(counts, exposure);
    if (holds(exposure, evidence)) return follow(counts, exposure);
    stage_ = Stage::Searching;
    // Slots that were weighed for the wrong place say nothing of the right one.
    if (input_ == Input::Symbols) return;
  }
  search(counts, exposure);
}

// Short turns follow the beam more closely, but each costs as much as some hundreds of photons.
Index Follower::affordable_turn(const Exposure& latest) const noexcept {
  constexpr Index kPhotonsACell = 8;
  const Window& window = patch_.window();
  const auto photons =
      static_cast<double>(kPhotonsACell * std::max<Index>(window.x.count * window.y.count, 64));
  const double symbols = photons * latest.pulses / (latest.photons + 1);
  if (symbols >= static_cast<double>(longest_turn_)) return longest_turn_;
  return std::min(round_up(static_cast<Index>(symbols) + 1, kernels::kGroupSymbols), longest_turn_);
}

// A frame's background is known only from the sighting, and may be far too low. So a trial is
// against the same light spread like the noise, which no level of the noise can win for it.
double Follower::evidence_for_more_noise(const Buffer<double>& counts,
                                         const Exposure& exposure) const noexcept {
  if (input_ == Input::Symbols || !learns_background_) return 0;
  kernels::BeamSums sums;
  kernels_->link->measure(patch_.job(counts.data()), sums);
  const double pulse = sums.expected[2];
  const double noise = patch_.spot().background * cells_->total_gain + cells_->total_dark;
  return exposure.photons * std::log1p(pulse / noise) - pulse;
}

bool Follower::holds(const Exposure& exposure, double evidence) noexcept {
  // A beam that has faded to nothing gives no evidence either way. To be followed, it must give
  // some in the time that it takes to wander off.
  const double upkeep = std::clamp(16 / (crossing_time_ * crossing_time_), 1e-3, 0.1);
  evidence_ = std::min(evidence_ + evidence - upkeep * exposure.time, kMostEvidence);
  if (trial_time_left_ <= kLongestTrial) {
    const double earned = kTrialTimeANat * evidence;
    trial_time_left_ = std::min(trial_time_left_ - exposure.time + earned, kLongestTrial);
  }
  if (evidence_ >= kLockEvidence) trial_time_left_ = kNoDeadline;
  return evidence_ > kLossEvidence && trial_time_left_ > 0;
}

void Follower::follow(const Buffer<double>& counts, const Exposure& exposure) noexcept {
  followed().signal.information /= 1 + exposure.time / kLongestSignalMemory;
  const double signal_photons = correct(counts, exposure);
  const double others = exposure.photons - signal_photons;
  const double expected = background_.photons_in(exposure.slots);
  if (learns_background_) background_.learn(others, exposure.slots);
  lock_if_proven();

  const double signal = followed().signal.value;
  signal_when_proven_ = std::max(signal_when_proven_, signal);
  if (signal * kDeepestFadeOnTrust < signal_when_proven_) {
    signal_when_proven_ = signal;
    evidence_ = std::min(evidence_, kLockEvidence / 2);
    trial_time_left_ = std::min(trial_time_left_, kLongestTrial);
  }

  // This may be a ghost of the beam, if it has faded or as much light has come up elsewhere.
  signal_when_searched_ = std::max(signal_when_searched_, signal);
  const bool outshone =
      others - expected > signal_photons && is_surprising(others - expected, expected);
  if (input_ == Input::Frames && (outshone || signal < signal_when_searched_ / 2)) {
    look_for_rival(counts, exposure);
  }
}

void Follower::search(const Buffer<double>& counts, const Exposure& exposure) noexcept {
  std::optional<Sighting> sighting = acquisition_.add(counts, exposure);
  if (!sighting) sighting = guess_flood(counts, exposure);
  if (!sighting) {
    if (learns_background_) background_.learn(exposure.photons, exposure.slots);
    return;
  }
  try_out(*sighting, exposure);
  if (input_ == Input::Frames && locked() && sighting->exposure.time == exposure.time) {
    refit_width(counts, exposure);
  }
}

// Where shape cannot tell the beam from background, its pulses still can: a trial will show.
std::optional<Sighting> Follower::guess_flood(const Buffer<double>& counts,
                                              const Exposure& exposure) const noexcept {
  if (input_ == Input::Frames || !can_look_flat_) return {};
  const double in_pulses = std::accumulate(counts.begin(), counts.end(), 0.0);
  const double noise = (exposure.photons - in_pulses) / (exposure.slots - exposure.pulses);
  const double photons = in_pulses - noise * exposure.pulses;
  if (!(photons > 0)) return {};
  const auto share = [&](double length, double sigma) {
    return std::erf(length / (2 * std::numbers::sqrt2 * sigma));
  };
  const double captured = share(cells_->width(), beam_.sigma_x) *
                          share(cells_->height(), beam_.sigma_y) * cells_->fill *
                          cells_->total_gain / static_cast<double>(cells_->size);
  const auto variance = [](double length, double sigma) {
    return std::min(sigma * sigma, length * length / 12);
  };
  return Sighting{.position = cells_->middle(),
                  .covariance = {variance(cells_->width(), beam_.sigma_x), 0,
                                 variance(cells_->height(), beam_.sigma_y)},
                  .signal = photons / (exposure.pulses * captured),
                  .signal_photons = photons,
                  .evidence = 0,
                  .exposure = exposure};
}

void Follower::look_for_rival(const Buffer<double>& counts, const Exposure& exposure) noexcept {
  const Target& target = followed();
  signal_when_searched_ = target.signal.value;
  const std::optional<Sighting> rival = acquisition_.look(counts, exposure);
  if (!rival || rival->evidence < kLockEvidence || rival->signal < 2 * target.signal.value) return;
  const Vector apart =
      Vector(rival->position.x, rival->position.y) - target.motion.position_after(0);
  if (std::hypot(apart.x() / beam_.sigma_x, apart.y() / beam_.sigma_y) > 2) {
    try_out(*rival, exposure);
  }
}

void Follower::try_out(const Sighting& sighting, const Exposure& latest) noexcept {
  const Exposure& exposure = sighting.exposure;
  const auto [xx, xy, yy] = sighting.covariance;
  candidate_.motion = known_.motion;
  candidate_.motion.adopt({{sighting.position.x, sighting.position.y}, Matrix{{xx, xy}, {xy, yy}}},
                          (exposure.time - latest.time) / 2);
  candidate_.signal = {std::max(sighting.signal, SignalLevel::kFaintest),
                       std::clamp(sighting.evidence, 4.0, SignalLevel::kMostInformation)};
  candidate_.widening = 1;
  candidate_.width = {};
  if (learns_background_) {
    background_.forget();
    background_.learn(exposure.photons - sighting.signal_photons, exposure.slots);
  }
  stage_ = Stage::OnTrial;
  evidence_ = std::min(sighting.evidence, kMostEvidence);
  trial_time_left_ = std::min(kTrialLength * exposure.time, kLongestTrial);
  signal_when_proven_ = signal_when_searched_ = sighting.signal;
  lock_if_proven();
}

void Follower::lock_if_proven() noexcept {
  if (stage_ != Stage::OnTrial || evidence_ < kLockEvidence) return;
  stage_ = Stage::Locked;
  ever_locked_ = true;
  trial_time_left_ = kNoDeadline;
  known_ = candidate_;
  known_.signal.information = std::max(known_.signal.information, kLockedSignalInformation);
  acquisition_.clear();
}

void Follower::lose() noexcept {
  stage_ = Stage::Searching;
  acquisition_.clear();
}

bool Follower::is_shift(Point by, double rms) noexcept {
  return std::isfinite(by.x) && std::isfinite(by.y) && std::isfinite(rms) && rms >= 0;
}

void Follower::shift(Point by, double rms) noexcept {
  const double longest = cells_->width() + cells_->height();
  const auto in_cells = [&](double length) {
    return std::clamp(length / cells_->pitch, -longest, longest);
  };
  const Vector move(in_cells(by.x), in_cells(by.y));
  const double variance = in_cells(rms) * in_cells(rms);
  if (ever_locked_) known_.motion.shift(move, variance);
  if (stage_ == Stage::OnTrial) candidate_.motion.shift(move, variance);
  shifted_ += move;
  if (std::hypot(shifted_.x() / beam_.sigma_x, shifted_.y() / beam_.sigma_y) > 0.5) {
    shifted_.setZero();
    acquisition_.clear();
  }
}

Track Follower::track(double time) const noexcept {
  const bool guessing = !ever_locked_ && stage_ == Stage::OnTrial;
  const Target& target = guessing ? candidate_ : known_;
  Motion motion = target.motion;
  if ((ever_locked_ || guessing) && lag_ + time > 0) motion.predict(lag_ + time);
  const auto [position, covariance] = motion.after(0);
  const Point at = cells_->to_user_units(Point{position.x(), position.y()});
  return {
      .x = at.x,
      .y = at.y,
      .covariance =
          cells_->to_user_units(Covariance{covariance(0, 0), covariance(0, 1), covariance(1, 1)}),
      .velocity = {motion.velocity().x() * cells_->pitch, motion.velocity().y() * cells_->pitch},
      .signal = target.signal.value,
      .background = background_.value() * static_cast<double>(cells_->size),
      .locked = locked(),
      .status = locked() ? Status::Ok : Status::NoBeam};
}

}  // namespace beamtrack::detail
