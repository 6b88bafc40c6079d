#include "tracking/acquisition.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

namespace beamtrack::detail {
namespace {

/// A beam that was seen at all is placed to about its width or a cell, whatever the curvature of
/// the likelihood says. Along an axis where that is flat, the cell's middle is the best guess.
void bound(Candidate& candidate, Point resolution, bool on_grid) noexcept {
  auto& [xx, xy, yy] = candidate.covariance;
  if (!(xy * xy < 0.999 * xx * yy)) xy = 0;
  const auto along = [&](double& position, double& variance, double sigma) {
    const double widest = sigma * sigma + 1.0 / 12;
    if (variance > 0 && variance < widest) return;
    if (on_grid && std::isinf(variance)) position = std::floor(position * (1 - 1e-15)) + 0.5;
    variance = widest;
    candidate.covariance.xy = 0;
  };
  along(candidate.position.x, xx, resolution.x);
  along(candidate.position.y, yy, resolution.y);
}

std::optional<BoxScreen> screen_for(const Cells& cells, const Beam& beam) {
  if (!is_separable(cells, beam) || can_look_flat(cells, beam)) return {};
  return BoxScreen(cells, cells.spot_of(beam));
}

}  // namespace

bool can_look_flat(const Cells& cells, const Beam& beam) {
  Response response(cells, beam);
  const kernels::CellsJob job = response.place(
      response.beam(), kernels::kNone, response.reach(AcquisitionTuning::kFlatnessReach), true);
  double sum = 0;
  double squares = 0;
  for (Index row = 0; row < job.rows; ++row) {
    for (Index col = 0; col < job.cols; ++col) {
      const double share = share_at(job, row, col);
      sum += job.gain[row * job.stride + col] * share;
      squares += job.gain[row * job.stride + col] * share * share;
    }
  }
  return sum * sum > AcquisitionTuning::kFlatness * squares * cells.total_gain;
}

Acquisition::Acquisition(const Cells& cells, const Beam& beam, double most_surveys,
                         double survey_time)
    : cells_(&cells),
      fits_background_(!can_look_flat(cells, beam)),
      screen_(screen_for(cells, beam)),
      fit_(cells, beam, kernels::kPoisson,
           {.free = {.signal = true, .background = fits_background_}}),
      log_places_(log_places(cells, fit_.objective().response().resolution())),
      longest_sum_(survey_time),
      latest_{Buffer<double>(cells.size)},
      mean_(cells.size) {
  while (halves_.size() < AcquisitionTuning::kMostSums &&
         std::exp2(halves_.size()) < most_surveys &&
         std::ssize(halves_) * cells.size < AcquisitionTuning::kMostStoredCounts) {
    halves_.push_back({Buffer<double>(cells.size)});
    longest_sum_ *= 2;
  }
}

void Acquisition::load(const Measurement& measurement) noexcept {
  std::copy_n(measurement.survey, cells_->size, latest_.counts.begin());
  latest_.exposure = measurement.exposure;
  latest_.most_evidence = measurement.evidence.robust;
}

std::optional<Candidate> Acquisition::look(const Measurement& measurement) noexcept {
  load(measurement);
  return look_at_latest(measurement.noise.background);
}

std::optional<Candidate> Acquisition::add(const Measurement& measurement) noexcept {
  std::optional<Candidate> candidate = look(measurement);
  for (Sum& half : halves_) {
    if (latest_.exposure.time >= longest_sum_) break;
    if (half.exposure.time == 0) {
      std::swap(half, latest_);
      break;
    }
    std::ranges::transform(latest_.counts, half.counts, latest_.counts.begin(), std::plus{});
    latest_.exposure += std::exchange(half.exposure, {});
    latest_.most_evidence += half.most_evidence;
    if (!candidate) candidate = look_at_latest(measurement.noise.background);
  }
  return candidate;
}

std::optional<Candidate> Acquisition::look_at_latest(double background) noexcept {
  const Cells& cells = *cells_;
  // The dark map is for one observation, so the fit is of the mean one.
  double weight = latest_.exposure.pulses;
  const double per_pulse = 1 / weight;
  std::ranges::transform(latest_.counts, mean_.begin(),
                         [=](double sum) { return sum * per_pulse; });
  // Weighing the slots scales the beam, and the variance of the noise, by about the purity.
  const double purity = latest_.exposure.purity * per_pulse;
  const double allowance = log_places_ + AcquisitionTuning::kFitAllowance;
  if (screen_ && !screen_->finds(mean_, allowance * purity * per_pulse)) return {};

  // A background that is not fitted is the one that the fit was built with, so the counts are
  // scaled to that, and count for as much more or less.
  double scale = 1;
  if (const double own = fit_.objective().beam().background;
      !fits_background_ && own != background) {
    const auto total = [&](double level) { return level * cells.total_gain + cells.total_dark; };
    if (total(own) > 0)
      scale = std::min(total(own) / total(background), AcquisitionTuning::kMostRescaling);
    for (Index cell = 0; cell < cells.size; ++cell) {
      const double excess = mean_[cell] - cells.noise(cell, background);
      mean_[cell] = std::max(cells.noise(cell, own) + scale * excess, 0.0);
    }
    weight /= scale;
  }
  const Status status = fit_.fit(std::span(mean_.begin(), mean_.end()), never_).status;
  if (status == Status::Invalid || status == Status::Empty) return {};

  const Spot& spot = fit_.optimum().spot;
  const double ratio = fit_.optimum().value * weight;
  if (!std::isfinite(ratio) || ratio / purity < allowance + AcquisitionTuning::kLeastEvidence)
    return {};
  const auto [xx, xy, yy] = fit_.quality().covariance;
  const double evidence = std::max(ratio - allowance, 0.0);
  const double variance = purity / weight;
  Candidate candidate{.position = {spot.x, spot.y},
                      .covariance = {xx * variance, xy * variance, yy * variance},
                      .signal = spot.signal / (purity * scale),
                      .background = fits_background_ ? spot.background : background,
                      .evidence = {evidence, std::clamp(latest_.most_evidence, 0.0, evidence)},
                      .time = latest_.exposure.time};
  bound(candidate, fit_.objective().response().resolution(), cells.is_grid());
  return candidate;
}

void Acquisition::clear() noexcept {
  for (Sum& half : halves_) half.exposure = {};
}

}  // namespace beamtrack::detail
