#include "search/twins.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace beamtrack::detail {
namespace {

/// The logistic function of this many times x is close to the normal distribution of x.
constexpr double kLogisticSlope = 1.8;
constexpr double kTwinWidening = 1.8;
/// In photons on the whole array.
constexpr double kStrayPhotons = 4;

/// Scales the widths that are free.
void widen(Spot& spot, double factor, const Freedom& freedom, WidthRange widths) noexcept {
  const auto [narrower, wider] = std::minmax(spot.sigma_x, spot.sigma_y);
  if (freedom.tied_widths()) {
    factor = std::min(std::max(factor, widths.narrowest / narrower), widths.widest / wider);
  }
  const auto scale = [&](double& sigma) {
    sigma = std::clamp(sigma * factor, widths.narrowest, widths.widest);
  };
  if (freedom.varies(kernels::kSigmaX)) scale(spot.sigma_x);
  if (freedom.varies_width_y()) scale(spot.sigma_y);
}

}  // namespace

Spot narrowest_twin(const Objective& objective, const Spot& near, WidthRange widths) noexcept {
  const Cells& cells = objective.cells();
  const Freedom& freedom = objective.freedom();
  const Index col = std::min(static_cast<Index>(near.x), cells.cols - 1);
  const Index row = std::min(static_cast<Index>(near.y), cells.rows - 1);
  // The light above the background, in photons that reach the cell.
  const auto excess = [&](Index right, Index down) {
    if (col + right < 0 || col + right >= cells.cols || row + down < 0 ||
        row + down >= cells.rows) {
      return 0.0;
    }
    const Index cell = (row + down) * cells.cols + col + right;
    const double above = objective.arrivals()[cell] - cells.noise(cell, near.background);
    return cells.gain[cell] > 0 ? std::max(above, 0.0) / cells.gain[cell] : 0;
  };
  const double own = excess(0, 0);
  const double left = excess(-1, 0);
  const double right = excess(1, 0);
  const double up = excess(0, -1);
  const double down = excess(0, 1);
  const Index side_x = right > left ? 1 : -1;
  const Index side_y = down > up ? 1 : -1;
  const double beside_x = std::max(left, right);
  const double beside_y = std::max(up, down);
  Spot twin = near;
  widen(twin, 0, freedom, widths);
  // In a dead cell, it lights only the neighbours.
  if (!(own > 0)) return twin;
  const double corner = std::min(excess(side_x, side_y), beside_x * beside_y / own);

  double captured = 1;
  const auto place = [&](Index cell, Index side, double sigma, double inside, double outside) {
    const double from_edge = sigma * std::log(inside / (outside + 1e-3 * inside)) / kLogisticSlope;
    const double shift = std::clamp(0.5 - from_edge, 0.0, 1.0);
    const auto below = [&](double edge) {
      return 1 / (1 + std::exp(kLogisticSlope * (shift - edge) / sigma));
    };
    if (cells.half_width < 0.5) {
      const double half = cells.half_width;
      captured *= below(half) - below(-half) + below(1 + half) - below(1 - half);
    }
    return static_cast<double>(cell) + 0.5 + static_cast<double>(side) * shift;
  };
  twin.x = std::clamp(place(col, side_x, twin.sigma_x, own + beside_y, beside_x + corner), 0.0,
                      cells.width());
  twin.y = std::clamp(place(row, side_y, twin.sigma_y, own + beside_x, beside_y + corner), 0.0,
                      cells.height());
  if (freedom.varies(kernels::kSignal))
    twin.signal = (own + beside_x + beside_y + corner) / captured;
  if (freedom.varies(kernels::kBackground)) {
    const double null = objective.null_background();
    const double detected = twin.signal * captured * cells.gain[row * cells.cols + col];
    twin.background = std::max(null - detected / cells.total_gain, 0.01 * null);
  }
  return twin;
}

std::optional<Spot> wider_twin(const Objective& objective, const Spot& peak,
                               WidthRange widths) noexcept {
  if (std::min(peak.sigma_x, peak.sigma_y) > 1.001 * widths.narrowest) return std::nullopt;
  Spot twin = peak;
  widen(twin, kTwinWidening, objective.freedom(), widths);
  const auto move = [](double at, double factor) {
    const double edge = std::round(at);
    return edge + std::clamp((at - edge) * factor, -0.5, 0.5);
  };
  twin.x = move(peak.x, twin.sigma_x / peak.sigma_x);
  twin.y = move(peak.y, twin.sigma_y / peak.sigma_y);
  return twin;
}

std::optional<Spot> inner_twin(const Objective& objective, const Spot& peak,
                               WidthRange widths) noexcept {
  Spot twin = peak;
  const auto move_in = [&](double& at, double& sigma, bool narrows, double length) {
    if (at > 0 && at < length) return false;
    const double step = std::min(std::max(0.5, sigma / 2), length / 2);
    at = at > 0 ? length - step : step;
    if (narrows) sigma = std::max(sigma / 2, widths.narrowest);
    twin.signal *= 0.5 / (1 - 0.5 * std::erfc(step / (sigma * std::numbers::sqrt2)));
    return true;
  };
  const Freedom& freedom = objective.freedom();
  const bool along_x =
      move_in(twin.x, twin.sigma_x, freedom.varies(kernels::kSigmaX) && !freedom.tied_widths(),
              objective.cells().width());
  const bool along_y =
      move_in(twin.y, twin.sigma_y, freedom.varies(kernels::kSigmaY), objective.cells().height());
  if (!(along_x || along_y) || !freedom.varies(kernels::kSignal)) return std::nullopt;
  return twin;
}

std::optional<Spot> background_twin(const Objective& objective, const Spot& peak,
                                    WidthRange widths) noexcept {
  const double photon = 1 / objective.cells().total_gain;
  if (!objective.freedom().varies(kernels::kBackground) ||
      peak.background > kStrayPhotons * photon || objective.frame().total() < kStrayPhotons) {
    return std::nullopt;
  }
  Spot twin = peak;
  const bool has_none = peak.background < 0.1 * photon;
  twin.background = (has_none ? 1.5 : 0.01) * photon;
  widen(twin, has_none ? 0.8 : 1.25, objective.freedom(), widths);
  return twin;
}

}  // namespace beamtrack::detail
