#include "beamtrack/tracker.hpp"

#include "link/follower.hpp"
#include "model/frame.hpp"

namespace beamtrack {

using detail::Follower;

struct Tracker::State {
  DetectorArray array;
  detail::Frame frame;
  Follower follower;

  double evidence() noexcept {
    if (follower.searching()) return 0;
    follower.expect();
    return follower.evidence_in(frame.counts());
  }
};

Tracker::Tracker(const DetectorArray& array, const Beam& beam, const TrackerOptions& options) {
  const detail::Cells& cells = detail::cells_of(array);
  state_ = std::make_unique<State>(
      State{array, detail::Frame(cells),
            Follower(cells, beam, options.step_rms, Follower::Input::Frames)});
}

Tracker::Tracker(const Tracker& other) : state_(std::make_unique<State>(*other.state_)) {}

Tracker& Tracker::operator=(const Tracker& other) {
  if (this != &other) state_ = std::make_unique<State>(*other.state_);
  return *this;
}

Tracker::~Tracker() = default;

Track Tracker::update(Counts frame) noexcept {
  State& state = *state_;
  const bool valid = frame.size() == state.array.size() && state.frame.load(frame) &&
                     state.frame.total() <= detail::kMostPhotons;
  if (valid) {
    const detail::Exposure exposure{
        .time = 1, .pulses = 1, .slots = 1, .photons = state.frame.total(), .purity = 1};
    state.follower.observe(state.frame.counts(), exposure, state.evidence());
  } else {
    state.follower.coast(1);
  }
  Track track = state.follower.track(-1);
  if (!valid || state.frame.empty()) track.status = valid ? Status::Empty : Status::Invalid;
  return track;
}

bool Tracker::shift(Point by, double rms) noexcept {
  if (!Follower::is_shift(by, rms)) return false;
  state_->follower.shift(by, rms);
  return true;
}

void Tracker::reset() noexcept { state_->follower.reset(); }

const DetectorArray& Tracker::array() const noexcept { return state_->array; }

}  // namespace beamtrack
