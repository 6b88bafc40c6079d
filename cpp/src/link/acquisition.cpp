#include "link/acquisition.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

namespace beamtrack::detail {
namespace {

/// What fitting the signal and the position gains from noise alone, beside the log of the places.
constexpr double kFitAllowance = 2;
/// Noise gives this much evidence about once in 300 looks. A trial then turns it down.
constexpr double kLeastEvidence = 2.5;
constexpr std::size_t kMostSums = 12;
constexpr Index kMostStoredCounts = 1U << 24U;

/// A beam that was seen at all is placed to about its width or a cell, whatever the curvature of
/// the likelihood says.
Covariance bounded(Covariance covariance, const Spot& spot) noexcept {
  const double widest_x = spot.sigma_x * spot.sigma_x + 1.0 / 12;
  const double widest_y = spot.sigma_y * spot.sigma_y + 1.0 / 12;
  const auto [xx, xy, yy] = covariance;
  if (xx < widest_x && yy < widest_y && xy * xy < 0.999 * xx * yy) return covariance;
  return {xx > 0 && xx < widest_x ? xx : widest_x, 0, yy > 0 && yy < widest_y ? yy : widest_y};
}

}  // namespace

Acquisition::Acquisition(const Cells& cells, const Beam& beam, bool fit_background,
                         double most_frames)
    : cells_(&cells),
      fit_(cells, beam, kernels::kPoisson,
           {.free = {.signal = true, .background = fit_background}}),
      log_places_(log_places(cells, cells.spot_of(beam))),
      mean_(cells.size),
      carry_(cells.size) {
  if (fit_background) box_test_.emplace(cells, cells.spot_of(beam));
  while (halves_.size() < kMostSums && std::exp2(halves_.size()) < most_frames &&
         std::ssize(halves_) * cells.size < kMostStoredCounts) {
    halves_.push_back({Buffer<double>(cells.size), {}});
  }
}

std::optional<Sighting> Acquisition::add(const Buffer<double>& counts,
                                         const Exposure& exposure) noexcept {
  std::optional<Sighting> sighting = look(counts, exposure);
  std::ranges::copy(counts, carry_.begin());
  Exposure carried = exposure;
  for (Sum& half : halves_) {
    if (half.exposure.time == 0) {
      std::swap(half.counts, carry_);
      half.exposure = carried;
      break;
    }
    std::ranges::transform(carry_, half.counts, carry_.begin(), std::plus{});
    carried += std::exchange(half.exposure, {});
    if (!sighting) sighting = look(carry_, carried);
  }
  return sighting;
}

std::optional<Sighting> Acquisition::look(const Buffer<double>& counts,
                                          const Exposure& exposure) noexcept {
  if (exposure.photons == 0) return {};
  // The dark map is for one pulse, so the fit is of the mean frame.
  const double pulses = exposure.pulses;
  std::ranges::transform(counts, mean_.begin(), [=](double count) { return count / pulses; });
  // Weighing the slots scales the beam, and the variance of the noise, by about the purity.
  const double purity = exposure.purity / pulses;
  const double allowance = log_places_ + kFitAllowance;
  if (box_test_ && !box_test_->finds(mean_, allowance * purity / pulses)) return {};
  const Status status = fit_.fit(std::span(mean_.begin(), mean_.end()), never_).status;
  if (status == Status::Invalid || status == Status::Empty) return {};

  const Spot& spot = fit_.optimum().spot;
  const double ratio = fit_.optimum().value * pulses;
  if (!std::isfinite(ratio) || ratio / purity < allowance + kLeastEvidence) return {};

  const double total = fit_.objective().frame().total();
  const double noise = spot.background * cells_->total_gain + cells_->total_dark;
  const auto [xx, xy, yy] = fit_.quality().covariance;
  const double scale = purity / pulses;
  return Sighting{.position = {spot.x, spot.y},
                  .covariance = bounded({xx * scale, xy * scale, yy * scale}, spot),
                  .signal = spot.signal / purity,
                  .signal_photons = pulses * std::clamp((total - noise) / purity, 0.0, total),
                  .evidence = std::max(ratio - allowance, 0.0),
                  .exposure = exposure};
}

void Acquisition::clear() noexcept {
  for (Sum& half : halves_) half.exposure = {};
}

}  // namespace beamtrack::detail
