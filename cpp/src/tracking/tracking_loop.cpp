#include "tracking/tracking_loop.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/require.hpp"

namespace beamtrack::detail {
namespace {

double narrower_sigma(const Spot& spot) noexcept { return std::min(spot.sigma_x, spot.sigma_y); }

/// In cells.
double first_step(const Cells& cells, const Spot& beam, double step_rms) {
  if (std::isnan(step_rms)) return MotionTuning::kUsualStep * narrower_sigma(beam);
  require_non_negative("step_rms", step_rms);
  return std::min(step_rms / cells.pitch, std::max(cells.width(), cells.height()));
}

/// The observations in which a random walk covers a sigma.
double crossing_time(const Spot& beam, double step_rms) noexcept {
  return std::pow(narrower_sigma(beam) / std::max(step_rms, 1e-30), 2);
}

/// Whether spots of this beam that are so far from each other, in cells, are two.
bool are_apart(Point by, const Spot& beam) noexcept {
  return std::hypot(by.x / beam.sigma_x, by.y / beam.sigma_y) > TrackingTuning::kRivalDistance;
}

}  // namespace

TrackingLoop::TrackingLoop(const Cells& cells, const Beam& beam, double step_rms,
                           double survey_time)
    : cells_(&cells),
      template_(cells, beam),
      given_(template_.given()),
      step_rms_(first_step(cells, given_, step_rms)),
      acquisition_(
          cells, beam,
          std::max(TrackingTuning::kFewestSurveys, crossing_time(given_, step_rms_) / survey_time),
          survey_time),
      beam_(cells, given_, step_rms_),
      candidate_(beam_),
      first_locked_(beam_) {}

void TrackingLoop::reset() noexcept {
  lose();
  beam_ = {*cells_, given_, step_rms_};
  ever_locked_ = is_vouched_ = false;
  shifted_ = {};
}

void TrackingLoop::rewind() noexcept {
  lose();
  if (!ever_locked_) return;
  beam_ = candidate_ = first_locked_;
  lock_.propose({}, LockTuning::kLongestConfirmation, candidate_.signal());
}

void TrackingLoop::lose() noexcept {
  lock_.lose();
  acquisition_.clear();
}

const BeamTemplate& TrackingLoop::predict(double time, double background) noexcept {
  if (searching()) {
    Spot anywhere = given_;
    anywhere.signal = beam_.signal();
    anywhere.background = background;
    template_.spread(anywhere);
  } else {
    template_.place(filter().predict(time, background), Window::whole(*cells_));
  }
  return template_;
}

void TrackingLoop::coast(double time) noexcept {
  beam_.coast(time);
  candidate_.coast(time);
}

double TrackingLoop::update(const Measurement& measurement) noexcept {
  const Exposure& exposure = measurement.exposure;
  const bool confirming = state() == State::Confirming;
  const double upkeep = std::clamp(TrackingTuning::kUpkeep * filter().step_variance(),
                                   TrackingTuning::kLeastUpkeep, TrackingTuning::kMostUpkeep);
  lock_.add({measurement.evidence.plain - upkeep * exposure.pulses, measurement.evidence.robust},
            exposure.pulses);
  if (confirming && locked()) accept_candidate();
  if (exposure.pulses > 0) {
    if (!searching()) return follow(measurement);
    if (measurement.survey != nullptr) {
      if (const auto found = acquisition_.add(measurement)) return confirm(*found, measurement);
    }
  }
  coast(exposure.time);
  return 0;
}

double TrackingLoop::follow(const Measurement& measurement) noexcept {
  BeamFilter& followed = locked() ? beam_ : candidate_;
  if (!locked()) beam_.coast(measurement.exposure.time);
  const double photons = followed.update(measurement, template_);
  lock_.watch_signal(followed.signal());
  const std::optional<Candidate> rival = find_rival(measurement, photons);
  if (!rival) return photons;
  // The old beam has taken this measurement in already.
  beam_.coast(-measurement.exposure.time);
  return confirm(*rival, measurement);
}

// What is followed may be a reflection of the beam, if it has faded or as much light has come up
// elsewhere.
std::optional<Candidate> TrackingLoop::find_rival(const Measurement& measurement,
                                                  double beam_photons) noexcept {
  if (measurement.survey == nullptr) return {};
  const double signal = filter().signal();
  const double noise = measurement.exposure.pulses * measurement.noise.live *
                       (measurement.noise.background * cells_->total_gain + cells_->total_dark);
  const double unexplained =
      std::reduce(measurement.survey, measurement.survey + cells_->size) - beam_photons - noise;
  signal_when_searched_ = std::max(signal_when_searched_, signal);
  const bool outshone = unexplained > beam_photons && is_significant(unexplained, noise);
  if (!outshone && signal * TrackingTuning::kRivalBrightness >= signal_when_searched_) return {};

  signal_when_searched_ = signal;
  const std::optional<Candidate> rival = acquisition_.look(measurement);
  if (!rival || rival->evidence.robust < LockTuning::kLock ||
      rival->signal < TrackingTuning::kRivalBrightness * signal) {
    return {};
  }
  const Spot own = template_.spot();
  return are_apart({rival->position.x - own.x, rival->position.y - own.y}, given_) ? rival
                                                                                   : std::nullopt;
}

double TrackingLoop::confirm(const Candidate& candidate, const Measurement& measurement) noexcept {
  const Exposure& exposure = measurement.exposure;
  candidate_ = beam_;
  candidate_.start(candidate, exposure.time);
  beam_.coast(exposure.time);
  signal_when_searched_ = candidate.signal;
  lock_.propose(candidate.evidence, candidate.time, candidate.signal);
  if (locked() && candidate.time == exposure.time) {
    Measurement again = measurement;
    again.noise.background = candidate.background;
    candidate_.refit(again, template_);
  }
  if (locked()) accept_candidate();

  const double photons = std::reduce(measurement.survey, measurement.survey + cells_->size);
  const double noise = candidate.background * cells_->total_gain + cells_->total_dark;
  return std::max(photons - exposure.pulses * measurement.noise.live * noise, 0.0);
}

void TrackingLoop::accept_candidate() noexcept {
  if (!is_vouched_) first_locked_ = candidate_;
  ever_locked_ = true;
  beam_ = candidate_;
  beam_.hold_signal();
  acquisition_.clear();
  is_first_beam_ = is_at_first_beam();
}

void TrackingLoop::vouch() noexcept {
  if (!is_vouched_ && !is_at_first_beam()) first_locked_ = beam_;
  is_vouched_ = true;
}

bool TrackingLoop::is_at_first_beam() const noexcept {
  const Track now = beam_.track(0);
  const Track first = first_locked_.track(0);
  return !are_apart({(now.x - first.x) / cells_->pitch, (now.y - first.y) / cells_->pitch}, given_);
}

bool TrackingLoop::is_shift(Point by, double rms) noexcept {
  return std::isfinite(by.x) && std::isfinite(by.y) && std::isfinite(rms) && rms >= 0;
}

void TrackingLoop::shift(Point by, double rms) noexcept {
  const double longest = cells_->width() + cells_->height();
  const auto in_cells = [&](double length) {
    return std::clamp(length / cells_->pitch, -longest, longest);
  };
  const Point move{in_cells(by.x), in_cells(by.y)};
  for (BeamFilter* filter : {&beam_, &candidate_}) {
    filter->shift(move, in_cells(rms) * in_cells(rms));
  }
  shifted_ = {shifted_.x + move.x, shifted_.y + move.y};
  if (std::hypot(shifted_.x / given_.sigma_x, shifted_.y / given_.sigma_y) >
      TrackingTuning::kMostShiftInSearch) {
    shifted_ = {};
    acquisition_.clear();
  }
}

Track TrackingLoop::track(double time) const noexcept {
  Track track = (ever_locked_ ? beam_ : filter()).track(time);
  track.locked = locked();
  if (!locked()) track.status = Status::NoBeam;
  return track;
}

}  // namespace beamtrack::detail
