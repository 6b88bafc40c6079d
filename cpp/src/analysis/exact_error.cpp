#include <cmath>
#include <limits>
#include <numeric>

#include "analysis/scene.hpp"
#include "beamtrack/analysis.hpp"
#include "estimators/centroid.hpp"

namespace beamtrack {
namespace {

using detail::Cells;
using detail::Index;

constexpr double kNeverEmpty = std::numeric_limits<double>::infinity();

double squared_length(Point point) noexcept { return point.x * point.x + point.y * point.y; }

/// Of the cell centres, in cells from the array's middle.
struct Spread {
  Point mean;
  double variance = 0;
};

Spread spread_of(const Cells& cells, const std::vector<double>& weights, double total) {
  const auto each_cell = [&](Point origin, auto add) {
    for (Index cell = 0; cell < cells.size; ++cell) {
      const Point at = cells.centre_of(cell);
      add(weights[static_cast<std::size_t>(cell)] / total,
          Point{at.x - cells.middle().x - origin.x, at.y - cells.middle().y - origin.y});
    }
  };
  Spread spread;
  each_cell({}, [&](double share, Point at) {
    spread.mean = {spread.mean.x + share * at.x, spread.mean.y + share * at.y};
  });
  each_cell(spread.mean,
            [&](double share, Point at) { spread.variance += share * squared_length(at); });
  return spread;
}

/// The error of an estimate with this spread, unless the frame is empty and it falls on the
/// array's middle. `photons` is the mean of a frame's total.
PositionError error_of(const Cells& cells, Point position, Spread spread, double photons) {
  const Point truth{position.x - cells.center.x, position.y - cells.center.y};
  const Point miss{spread.mean.x * cells.pitch - truth.x, spread.mean.y * cells.pitch - truth.y};
  const double empty = std::exp(-photons);
  const double lit = -std::expm1(-photons);
  PositionError error{.bias = {lit * miss.x - empty * truth.x, lit * miss.y - empty * truth.y}};
  if (lit > 0) {
    error.mse += lit * (spread.variance * cells.pitch * cells.pitch + squared_length(miss));
  }
  if (empty > 0) error.mse += empty * squared_length(truth);
  return error;
}

/// E[1/Z | Z > 0] for a Poisson count Z.
double mean_reciprocal(double mean) noexcept {
  constexpr int kAsymptoticFrom = 45;
  double sum = 0;
  double term = 1;
  if (mean >= kAsymptoticFrom) {
    for (int k = 1; k <= kAsymptoticFrom; ++k) {
      sum += term;
      term *= k / mean;
    }
    return sum / mean;
  }
  for (int k = 1; term > 1e-17 * sum; ++k) {
    sum += term / k;
    term *= mean / (k + 1);
  }
  return sum * (mean / std::expm1(mean));
}

PositionError scaled_centroid_error(const DetectorArray& array, const Beam& beam, Point position,
                                    const detail::CentroidScaling& scaling) {
  const Cells& cells = detail::cells_of(array);
  const std::vector<double> means = detail::checked_means(array, beam, position, 1e300);
  const double total = std::accumulate(means.begin(), means.end(), 0.0);
  if (total == 0) return error_of(cells, position, {}, 0);
  const Spread photon = spread_of(cells, means, total);
  const Spread estimate{{scaling.gain * photon.mean.x - scaling.offset.x,
                         scaling.gain * photon.mean.y - scaling.offset.y},
                        scaling.gain * scaling.gain * photon.variance * mean_reciprocal(total)};
  return error_of(cells, position, estimate, total);
}

}  // namespace

PositionError max_count_error(const DetectorArray& array, const Beam& beam, Point position,
                              const AnalysisOptions& options) {
  const Cells& cells = detail::cells_of(array);
  const std::vector<double> picks = max_count_probabilities(array, beam, position, options);
  const double total = std::accumulate(picks.begin(), picks.end(), 0.0);
  return error_of(cells, position, spread_of(cells, picks, total), kNeverEmpty);
}

PositionError centroid_error(const DetectorArray& array, const Beam& beam, Point position) {
  return scaled_centroid_error(array, beam, position, {});
}

PositionError unbiased_centroid_error(const DetectorArray& array, const Beam& beam, Point position,
                                      const Beam& assumed) {
  return scaled_centroid_error(array, beam, position,
                               detail::unbiased_scaling(detail::cells_of(array), assumed));
}

}  // namespace beamtrack
