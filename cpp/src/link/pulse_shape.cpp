#include "link/pulse_shape.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

namespace beamtrack::detail {
namespace {

constexpr auto kBinsASlot = static_cast<double>(PulseShape::kPhases);

/// In slots, from the middle of the pulse's.
double time_of(std::size_t bin) noexcept {
  return (static_cast<double>(bin) + 0.5) / kBinsASlot - 1;
}

/// A box of this width, blurred by a Gaussian.
double blurred_box(double time, double width, double sigma) noexcept {
  const double scale = 1 / (std::numbers::sqrt2 * sigma);
  return (std::erf((time + width / 2) * scale) - std::erf((time - width / 2) * scale)) /
         (2 * width);
}

}  // namespace

PulseShape::PulseShape(Index order, Index guard_slots, double tick) noexcept
    : tick_(std::max(tick, ShapeTuning::kLeastSmoothing / 100)),
      early_factor_(static_cast<double>(order) / static_cast<double>(order - 1)),
      late_factor_(guard_slots > 0 ? 1 : early_factor_) {
  reset();
}

void PulseShape::reset() noexcept {
  seen_ = {};
  dead_steps_ = {};
  fresh_ = {};
  if (photons_ == ShapeTuning::kFirstPhotons) return;
  photons_ = ShapeTuning::kFirstPhotons;
  learned_ = {};
  for (std::size_t bin = 0; bin < kBins; ++bin) {
    learned_.pulse[bin] =
        photons_ / kBinsASlot * blurred_box(time_of(bin), 1, ShapeTuning::kFirstJitter);
  }
  renew();
}

// Dead time hides a pulse's later photons, which would make it seem early. Those that it is
// expected to have hidden are put back, but for a part that is alike at all times and so says
// nothing.
void PulseShape::add_missed(Bins& photons) noexcept {
  Bins dead;
  std::partial_sum(dead_steps_.begin(), dead_steps_.begin() + kBins, dead.begin());
  const double always = std::ranges::min(dead);
  for (std::size_t bin = 0; bin < kBins; ++bin) {
    photons[bin] += (dead[bin] - always) * (before_[bin + 1] - before_[bin]);
  }
  dead_steps_ = {};
}

AdaptiveFilter::Observation PulseShape::take_delay(bool learn) noexcept {
  Bins photons{};
  double squares = 0;
  for (Index phase = 0; phase < kPhases; ++phase) {
    const auto i = static_cast<std::size_t>(phase);
    const Seen seen = std::exchange(seen_[i], {});
    photons[own_bin(phase)] = seen.own;
    photons[neighbour_bin(phase)] = seen.neighbour;
    squares += seen.squares;
    if (learn) fresh_.background[i] += seen.all - seen.own - seen.neighbour;
  }
  if (std::exchange(has_dead_, false)) add_missed(photons);
  const double gradient =
      std::transform_reduce(photons.begin(), photons.end(), slopes_.begin(), 0.0);
  const double information = information_ * squares;
  for (std::size_t bin = 0; learn && bin < kBins; ++bin) {
    fresh_.pulse[bin] += unseen_factor(bin) * photons[bin];
  }

  const double fresh = std::reduce(fresh_.pulse.begin(), fresh_.pulse.end());
  if (fresh > std::min(photons_ / 2, ShapeTuning::kMostNewPhotons)) {
    const auto faded = [](double old, double more) {
      return ShapeTuning::kKept * old + std::max(more, 0.0);
    };
    std::ranges::transform(learned_.pulse, fresh_.pulse, learned_.pulse.begin(), faded);
    std::ranges::transform(learned_.background, fresh_.background, learned_.background.begin(),
                           faded);
    photons_ = faded(photons_, fresh);
    fresh_ = {};
    renew();
  }
  const double trust =
      1 / (1 + information * ShapeTuning::kLeastDelayError * ShapeTuning::kLeastDelayError);
  return {.gradient = trust * gradient, .information = trust * information};
}

void PulseShape::renew() noexcept {
  // The shape and the clock could wander off together, so the shape is kept centred on its slot.
  double centre = 0;
  for (std::size_t bin = 0; bin < kBins; ++bin)
    centre += learned_.pulse[bin] * time_of(bin) / photons_;
  // Blurred by a tick, it has the same sum over the ticks wherever they fall.
  const double sigma =
      std::max(ShapeTuning::kSmoothing / std::cbrt(photons_), ShapeTuning::kLeastSmoothing);
  std::array<double, 2 * kBins> kernel{};
  for (std::size_t i = 0; i < kernel.size(); ++i) {
    const double lag = (static_cast<double>(i) - kBins) / kBinsASlot + centre;
    if (std::abs(lag) < tick_ / 2 + 4 * sigma) kernel[i] = blurred_box(lag, tick_, sigma);
  }
  Bins densities{};
  Phases background;
  background.fill(ShapeTuning::kEvenPhotons);
  for (std::size_t from = 0; from < kBins; ++from) {
    for (std::size_t bin = 0; bin < kBins; ++bin) {
      densities[bin] += learned_.pulse[from] * kernel[kBins + bin - from];
    }
    const double photons = learned_.background[(from + kPhases / 2) % kPhases];
    for (std::size_t phase = 0; phase < background.size(); ++phase) {
      background[phase] += photons * kernel[kBins + kPhases / 2 + phase - from];
    }
  }
  for (double& density : densities)
    density = std::max(density / photons_, ShapeTuning::kLeastDensity);
  const double scale = kBinsASlot / std::reduce(densities.begin(), densities.end());
  for (double& density : densities) density *= scale;
  for (std::size_t bin = 0; bin < kBins; ++bin)
    before_[bin + 1] = before_[bin] + densities[bin] / kBinsASlot;

  // Over at least a tick: a clock in step with the ticks sees a staircase, flat at every tick.
  const auto reach = static_cast<std::size_t>(std::ceil(tick_ * kBinsASlot / 2));
  information_ = 0;
  for (std::size_t bin = 0; bin < kBins; ++bin) {
    const double before = densities[bin - std::min(bin, reach)];
    const double after = densities[std::min(bin + reach, kBins - 1)];
    slopes_[bin] = unseen_factor(bin) * (before - after) * kBinsASlot /
                   (static_cast<double>(2 * reach) * (densities[bin] + ShapeTuning::kSlopeDensity));
    information_ +=
        densities[bin] * slopes_[bin] * slopes_[bin] / (unseen_factor(bin) * kBinsASlot);
  }
  const double early = std::reduce(densities.begin(), densities.begin() + kBins / 4);
  const double late = std::reduce(densities.end() - kBins / 4, densities.end());
  const double own = kBinsASlot - early - late;
  split_ = own * (early + late) / (own * own + early * early + late * late);

  const double mean = std::reduce(background.begin(), background.end()) / kBinsASlot;
  for (Index phase = 0; phase < kPhases; ++phase) {
    const auto i = static_cast<std::size_t>(phase);
    const double evenness = mean / background[i];
    paired_densities_[2 * i] = static_cast<float>(densities[own_bin(phase)] * evenness);
    paired_densities_[2 * i + 1] = static_cast<float>(densities[neighbour_bin(phase)] * evenness);
  }
}

}  // namespace beamtrack::detail
