#include "search/beam_scan.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "model/footprint.hpp"
#include "search/power_sum.hpp"

namespace beamtrack::detail {
namespace {

/// Noise below a cell's peak pulse by more than this is raised to it, for the scan alone.
constexpr double kHighestContrast = 1e5;
/// Below this, ln(1 + k·t) has the same shape whatever k.
constexpr double kLowestContrast = 1e-5;
/// A peak this far below the best, as a share of its height, is not looked at.
constexpr double kRivalSlack = 0.25;

double peak_pulse(const Cells& cells, const Spot& beam) {
  return beam.signal * peak_share(cells, beam.sigma_x) * peak_share(cells, beam.sigma_y);
}

/// The likelihood of a beam thinner than a cell has ridges and twin peaks, which need a finer grid.
Grid grid_for(const Cells& cells, const Spot& beam) {
  const auto step = [](double sigma) { return sigma / (sigma < 0.35 ? 2.5 : 1.5); };
  return {cells, step(beam.sigma_x), step(beam.sigma_y)};
}

/// ln(1 + s) − s, without its cancellation for small s.
double weight_less_pulse(double s) { return s < 1e-4 ? s * s * (s / 3 - 0.5) : std::log1p(s) - s; }

}  // namespace

// The log-likelihood ratio is Σ (count − noise)·ln(1 + k·t) + Σ noise·(ln(1 + k·t) − k·t).
BeamScan::Tables BeamScan::poisson_tables(const Cells& cells, const Spot& beam) {
  const double peak = peak_pulse(cells, beam);
  const auto contrast = [&](Index cell) {
    const double pulse = peak * cells.gain[cell];
    return pulse > 0
               ? pulse / std::max(cells.noise(cell, beam.background), pulse / kHighestContrast)
               : 0;
  };
  Contrasts range{kHighestContrast, kLowestContrast};
  for (Index cell = 0; cell < cells.size; ++cell) {
    if (cells.gain[cell] == 0) continue;
    const double k = std::max(contrast(cell), kLowestContrast);
    range = {std::min(range.lowest, k), std::max(range.highest, k)};
  }
  const double photons = beam.signal * cells.largest_gain * cells.fill;
  const PowerSum weights = PowerSum::for_weights(range, photons);
  const PowerSum offsets(weight_less_pulse, {0.125, 0.25, 0.5, 1, 2, 3}, range);
  // Most arrays are uniform, so remember the last contrast's coefficients.
  const auto cached = [&](const PowerSum& sum, int term) {
    return [&, term, last = -1.0, coefficient = 0.0](Index cell) mutable {
      const double k = contrast(cell);
      if (k != last) coefficient = sum.coefficient(term, last = k);
      return coefficient;
    };
  };

  const Sigma sigma(beam.sigma_x, beam.sigma_y);
  const double reach = weight_reach(range.highest);
  const Grid grid = grid_for(cells, beam);
  Buffer<float> bias = grid.table(0);
  int term = 0;
  for (const double power : offsets.powers()) {
    auto coefficient = cached(offsets, term++);
    const auto map = [&](Index cell) {
      const double k = contrast(cell);
      return k > 0 ? coefficient(cell) * peak * cells.gain[cell] / k : 0;
    };
    Filter::accumulate(cells, grid, sigma, power, reach, map, bias);
  }
  const int terms = static_cast<int>(weights.powers().size());
  std::vector<decltype(cached(weights, 0))> slopes;
  slopes.reserve(weights.powers().size());
  for (term = 0; term < terms; ++term) slopes.push_back(cached(weights, term));
  return {grid,
          terms,
          Filter(cells, grid, sigma, weights.powers(), reach),
          FilterInput::planes(
              cells, terms,
              [&](int i, Index cell) { return slopes[static_cast<std::size_t>(i)](cell); }),
          std::move(bias),
          weights.error(),
          photons * std::log1p(range.highest)};
}

// Half the fall in the summed squares is Σ (count − noise)·pulse − ½ Σ pulse².
BeamScan::Tables BeamScan::squares_tables(const Cells& cells, const Spot& beam) {
  constexpr double kReach = 5;
  constexpr double kPower = 1;
  const double peak = peak_pulse(cells, beam);
  const auto pulse = [&](Index cell) { return peak * cells.gain[cell]; };
  const Sigma sigma(beam.sigma_x, beam.sigma_y);
  const Grid grid = grid_for(cells, beam);
  Buffer<float> bias = grid.table(0);
  Filter::accumulate(
      cells, grid, sigma, 2, kReach, [&](Index cell) { return -pulse(cell) * pulse(cell) / 2; },
      bias);
  const double depth = peak * beam.signal * cells.largest_gain * cells.largest_gain * cells.fill;
  return {grid,
          1,
          Filter(cells, grid, sigma, {&kPower, 1}, kReach),
          FilterInput::planes(cells, 1, [&](int, Index cell) { return pulse(cell); }),
          std::move(bias),
          1e-5 * depth,
          depth};
}

BeamScan::BeamScan(const Cells& cells, const Spot& beam, kernels::Loss loss)
    : tables_(std::make_shared<const Tables>(
          loss == kernels::kPoisson ? poisson_tables(cells, beam) : squares_tables(cells, beam))),
      background_(beam.background),
      input_(cells, tables_->terms),
      scores_(tables_->grid.table(0)) {}

float BeamScan::score(const Buffer<double>& counts) noexcept {
  input_.set_residuals(counts, background_, tables_->slopes);
  return tables_->filter.apply(input_, nullptr, tables_->bias, scores_);
}

std::span<const kernels::Peak> BeamScan::rivals(float best_score) noexcept {
  const double slack = kRivalSlack * (std::abs(best_score) + tables_->depth) + tables_->error;
  return tables_->grid.find_peaks(scores_, static_cast<float>(best_score - slack), peaks_);
}

}  // namespace beamtrack::detail
