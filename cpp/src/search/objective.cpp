#include "search/objective.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "model/require.hpp"

namespace beamtrack::detail {
namespace {

/// The floor, relative to the signal: where the beam is 13.5 sigmas away.
constexpr double kFloor = 1e-40;
/// In sigmas; the beam is then 1e-10 of the floor.
constexpr double kLongestReach = 15;
/// Of a value in single precision, relative to the photons plus the value.
constexpr double kRoughRounding = 2e-7;

}  // namespace

void require_fittable(const Cells& cells, const Beam& beam) {
  const Spot spot = cells.spot_of(beam);
  for (const double sigma : {spot.sigma_x, spot.sigma_y}) {
    require(sigma >= 1e-3 && sigma <= 1e5, "sigma", "from 0.001 to 100000 cells for a fit", sigma);
  }
  require(cells.largest_gain >= 1e-9 && cells.largest_gain <= 1e9, "the largest efficiency",
          "from 1e-9 to 1e9 for a fit", cells.largest_gain);
  require(cells.fill >= 1e-6, "fill", "at least 1e-6 for a fit", cells.fill);
  const double detected = spot.signal * cells.largest_gain;
  require(detected >= 1e-12 && detected <= 1e15, "signal times efficiency",
          "from 1e-12 to 1e15 for a fit", detected);
  const double noise = spot.background * cells.total_gain + cells.total_dark;
  require(noise <= 1e18, "background plus dark", "at most 1e18 counts for a fit", noise);
}

Objective::Objective(const Cells& cells, const Beam& beam, kernels::Loss loss,
                     const FreeParameters& free)
    : cells_(&cells),
      beam_(cells.spot_of(beam)),
      loss_(loss),
      freedom_(free),
      frame_(cells),
      live_(cells),
      response_(cells, beam, free),
      starts_separable_(
          is_separable(cells, beam, {.sigma_x = free.sigma_x, .sigma_y = free.sigma_y})),
      floor_(std::max(kFloor, response_.least_share()) * beam_.signal * cells.largest_gain),
      reach_(response_.reach(kLongestReach)),
      null_background_(beam_.background) {
  for (Index cell = 0; cell < cells.size; ++cell) {
    if (cells.gain[cell] == 0) continue;
    const double noise = cells.noise(cell, beam_.background);
    has_noiseless_cell_ = has_noiseless_cell_ || noise == 0;
    contrast_ = std::max(contrast_, beam_.signal * cells.gain[cell] / (noise + floor_));
  }
  if (response_.general() != nullptr ? !freedom_.varies_shape() : freedom_.count() == 2) {
    reach_ = reach(1e-11);
    response_.tabulate(reach_);
  }
  if (loss == kernels::kPoisson && response_.general() == nullptr) rough_.emplace(cells);
  const Point resolution = response_.resolution();
  fineness_ = std::min({1.0, resolution.x / beam_.sigma_x, resolution.y / beam_.sigma_y});
}

double Objective::reach(double precision) const noexcept {
  const double scale = std::max(contrast_, beam_.signal * cells_->largest_gain);
  return response_.reach(std::min(kLongestReach, std::sqrt(2 * std::log(scale / precision))));
}

bool Objective::load(const Counts& counts) noexcept {
  if (!frame_.load(counts)) return false;
  live_.set(frame_.counts().data());
  if (freedom_.varies(kernels::kBackground)) null_background_ = fit_null_background();
  if (rough_) rough_->load(frame_, live_, null_background_);
  const double magnitude = frame_.total() * (loss_ == kernels::kSquares ? frame_.largest() : 1);
  // The shares of a picture have kinks, among which a climb without a table would crawl.
  const bool kinked = freedom_.varies_shape() && !response_.is_symmetric();
  tolerance_ = (kinked ? 1e-3 : 1e-6) * std::min(magnitude, 1.0) + 2e-15 * magnitude;
  return true;
}

double Objective::fit_null_background() const noexcept {
  const Cells& cells = *cells_;
  const double total_gain = live_.total_gain();
  if (cells.total_dark == 0 || frame_.empty()) return frame_.total() / total_gain;
  // Solves Σ z·gain/noise = Σ gain. The left side's reciprocal is concave and nearly straight, so
  // Newton steps on it rise to the root.
  constexpr int kSteps = 30;
  double background = 0;
  for (int i = 0; i < kSteps; ++i) {
    double sum = 0;
    double slope = 0;
    for (Index cell = 0; cell < cells.size; ++cell) {
      const double ratio = cells.gain[cell] / (cells.noise(cell, background) + floor_);
      sum += frame_.counts()[cell] * ratio;
      slope += frame_.counts()[cell] * ratio * ratio;
    }
    if (!(sum > total_gain * (1 + 1e-10))) break;
    background += (sum / total_gain - 1) * sum / slope;
  }
  return background;
}

kernels::CellsJob Objective::place(const Spot& spot, kernels::Derivatives derivatives,
                                   bool crop) noexcept {
  // Cells beyond the beam's reach add nothing, unless the background can change.
  kernels::CellsJob job =
      response_.place(spot, derivatives, reach_, crop && !freedom_.varies(kernels::kBackground),
                      frame_.counts().data());
  job.reference_background = null_background_;
  job.floor = floor_;
  live_.apply(job);
  return job;
}

kernels::CellsJob Objective::job(Window window, const double* profile_x, const double* profile_y,
                                 Index stride) const noexcept {
  kernels::CellsJob job = cells_job(*cells_, beam_, window.x, window.y, frame_.counts().data(),
                                    profile_x, profile_y, stride);
  job.floor = floor_;
  live_.apply(job);
  return job;
}

double Objective::sum(const Spot& spot, kernels::Derivatives derivatives, Precision precision,
                      kernels::CellSums& sums) noexcept {
  double rounding = 0;
  if (precision == Precision::Rough && rough_ && rough_->suits(spot)) {
    kernels_->rough_sums[derivatives](rough_->place(spot, !freedom_.varies(kernels::kBackground)),
                                      sums);
    rounding = kRoughRounding * (frame_.total() + std::abs(sums.value));
  } else {
    kernels_->sum_cells[loss_][derivatives](place(spot, derivatives, true), sums);
  }
  if (derivatives == kernels::kAll) freedom_.tie(sums);
  return rounding;
}

double Objective::value(const Spot& spot, Precision precision) noexcept {
  kernels::CellSums sums;
  sum(spot, kernels::kNone, precision, sums);
  return sums.value;
}

void Objective::slopes(const Spot& spot, kernels::CellSums& sums) noexcept {
  if (rough_ && rough_->suits(spot)) return kernels_->rough_slopes(rough_->place(spot, true), sums);
  kernels_->sum_cells[kernels::kPoissonSlope][kernels::kPosition](
      place(spot, kernels::kPosition, true), sums);
}

kernels::CellSums Objective::information(const Spot& spot) noexcept {
  kernels::CellSums sums;
  kernels_->sum_cells[kernels::kFisher][kernels::kPosition](place(spot, kernels::kPosition, true),
                                                            sums);
  return sums;
}

Objective::Quality Objective::quality(const Spot& spot) noexcept {
  const kernels::Derivatives derivatives = freedom_.derivatives();
  // The misfit needs every cell, and the ratio's logs only those within the beam's reach.
  const double lit = (2 * reach_ * spot.sigma_x + 1) * (2 * reach_ * spot.sigma_y + 1);
  const bool ratio_apart =
      !freedom_.varies(kernels::kBackground) && 3 * lit < static_cast<double>(cells_->size);
  kernels::CellSums ratio;
  if (ratio_apart)
    kernels_->sum_cells[kernels::kPoisson][kernels::kNone](place(spot, kernels::kNone, true),
                                                           ratio);
  const kernels::CellsJob job = place(spot, derivatives, false);
  const auto sum = [&](kernels::Loss loss, kernels::CellSums& sums) {
    kernels_->sum_cells[loss][derivatives](job, sums);
    freedom_.tie(sums);
  };
  kernels::CellSums fisher;
  sum(ratio_apart ? kernels::kFisher : kernels::kPoissonFisher, fisher);
  const Index degrees = cells_->unmasked - freedom_.count();
  Quality quality{{},
                  degrees > 0 ? fisher.misfit / static_cast<double>(degrees)
                              : std::numeric_limits<double>::quiet_NaN(),
                  ratio_apart ? ratio.value : fisher.value,
                  {fisher.curvature[0][0], fisher.curvature[1][1]}};
  if (loss_ == kernels::kPoisson) {
    quality.covariance = position_covariance(fisher, fisher, freedom_, spot);
  } else {
    kernels::CellSums slope;
    kernels::CellSums variance;
    sum(kernels::kSquaresSlope, slope);
    sum(kernels::kSquaresVariance, variance);
    quality.covariance = position_covariance(slope, variance, freedom_, spot);
  }
  return quality;
}

bool Objective::rules_out_background() const noexcept {
  if (!has_noiseless_cell_ || null_background_ > 0) return false;
  for (Index cell = 0; cell < cells_->size; ++cell) {
    if (frame_.counts()[cell] > 0 && cells_->gain[cell] > 0 && cells_->dark[cell] == 0) return true;
  }
  return false;
}

}  // namespace beamtrack::detail
