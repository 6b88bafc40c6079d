#include "search/power_sum.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace beamtrack::detail {
namespace {

constexpr int kSamples = 40;
constexpr int kMostTerms = 6;
using Samples = Eigen::Array<double, kSamples, 1>;

double weight_of(double pulse_over_noise) { return std::log1p(pulse_over_noise); }

/// A function of the beam's share, sampled on rings about its centre.
class Rings {
 public:
  Rings(PowerSum::Function function, double contrast, double reach)
      : contrast_(contrast),
        // The scan's window is a square, whose corners lie further out than the reach.
        radius_(Samples::LinSpaced(0.5, kSamples - 0.5) * (1.42 * reach / kSamples)),
        log_share_(-0.5 * radius_.square()),
        pulse_(contrast * log_share_.exp()),
        target_(pulse_.unaryExpr(function)),
        emphasis_((radius_ * (1 + pulse_.sqrt())).sqrt()) {}

  struct Fit {
    std::vector<double> coefficients;
    Samples error;
  };

  // Least squares by modified Gram-Schmidt. Eigen's QR would take a tenth of the whole build.
  [[nodiscard]] Fit fit(const std::vector<double>& powers) const {
    const std::size_t terms = powers.size();
    std::vector<Samples> columns(terms + 1, emphasis_ * target_);
    for (std::size_t i = 0; i < terms; ++i) columns[i] = emphasis_ * (powers[i] * log_share_).exp();
    std::vector<std::vector<double>> along(terms, std::vector<double>(terms + 1));
    for (std::size_t i = 0; i < terms; ++i) {
      for (std::size_t j = i + 1; j <= terms; ++j) {
        along[i][j] = (columns[i] * columns[j]).sum() / columns[i].square().sum();
        columns[j] -= along[i][j] * columns[i];
      }
    }
    std::vector<double> coefficients(terms);
    for (std::size_t i = terms; i-- > 0;) {
      coefficients[i] = along[i][terms];
      for (std::size_t j = i + 1; j < terms; ++j) coefficients[i] -= along[i][j] * coefficients[j];
    }
    return {coefficients, -columns[terms] / emphasis_};
  }

  /// The likely error in the log-likelihood ratio of a beam of `photons`, and that ratio's spread.
  [[nodiscard]] std::pair<double, double> likelihood_error(const Samples& error,
                                                           double photons) const {
    const Samples noise = radius_ * (photons / (radius_ * pulse_).sum());
    const Samples signal = noise * pulse_;
    const auto spread = [&](const Samples& weights) {
      return (signal * weights.abs()).sum() +
             std::sqrt(((signal + noise) * weights.square()).sum());
    };
    const double stray_photon = std::min(1.0, contrast_) * error.abs().maxCoeff();
    return {spread(error) + stray_photon, spread(target_)};
  }

 private:
  double contrast_;
  Samples radius_;
  Samples log_share_;
  Samples pulse_;
  Samples target_;
  Samples emphasis_;
};

std::vector<double> geometric(double first, double ratio, int terms) {
  std::vector<double> powers{first};
  while (std::ssize(powers) < terms) powers.push_back(powers.back() * ratio);
  return powers;
}

}  // namespace

double weight_reach(double contrast) {
  return std::sqrt(2 * std::log(1000 * std::max(contrast, 1.0)));
}

PowerSum::PowerSum(Function function, std::vector<double> powers, Contrasts contrasts)
    : function_(function),
      powers_(std::move(powers)),
      contrasts_(contrasts),
      levels_(1 + static_cast<int>(std::ceil(8 * std::log(contrasts.highest / contrasts.lowest)))) {
  for (int level = 0; level < levels_; ++level) {
    const double contrast = contrasts.lowest * std::pow(contrasts.highest / contrasts.lowest,
                                                        level / std::max(levels_ - 1.0, 1.0));
    const Rings rings(function, contrast, weight_reach(contrasts.highest));
    for (const double coefficient : rings.fit(powers_).coefficients) {
      coefficients_.push_back(coefficient / function(contrast));
    }
  }
}

PowerSum PowerSum::for_weights(Contrasts contrasts, double photons) {
  std::vector<Rings> cases{Rings(weight_of, contrasts.highest, weight_reach(contrasts.highest))};
  if (contrasts.lowest < contrasts.highest) {
    for (const double contrast :
         {contrasts.lowest, std::sqrt(contrasts.lowest * contrasts.highest)}) {
      cases.emplace_back(weight_of, contrast, weight_reach(contrasts.highest));
    }
  }
  std::vector<double> best_powers;
  double best_error = std::numeric_limits<double>::infinity();
  double spread = 0;
  constexpr double kGoodEnough = 0.01;
  for (int terms = 2; terms <= kMostTerms && !(best_error <= kGoodEnough * spread); ++terms) {
    for (const double first : {0.15, 0.2, 0.27, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.93, 1.0}) {
      for (const double ratio : {1.3, 1.6, 2.0}) {
        const std::vector<double> powers = geometric(first, ratio, terms);
        double worst = 0;
        for (const Rings& rings : cases) {
          const auto [error, range] = rings.likelihood_error(rings.fit(powers).error, photons);
          worst = std::max(worst, error);
          spread = std::max(spread, range);
        }
        if (worst < best_error) {
          best_error = worst;
          best_powers = powers;
        }
      }
    }
  }
  PowerSum sum(weight_of, best_powers, contrasts);
  sum.error_ = best_error;
  return sum;
}

double PowerSum::coefficient(int term, double contrast) const noexcept {
  const auto at = [&](int level) {
    return coefficients_[static_cast<std::size_t>(level * std::ssize(powers_) + term)];
  };
  if (levels_ == 1) return at(0) * function_(contrast);
  const double place = (levels_ - 1) * std::log(std::max(contrast / contrasts_.lowest, 1.0)) /
                       std::log(contrasts_.highest / contrasts_.lowest);
  const int below = std::min(static_cast<int>(place), levels_ - 2);
  return std::lerp(at(below), at(below + 1), place - below) * function_(contrast);
}

}  // namespace beamtrack::detail
