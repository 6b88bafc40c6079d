// Given that no count exceeds z, cell i holds z with probability rᵢ = pmfᵢ(z) / Fᵢ(z), whatever the
// others do. Both sums here walk down through z and share that level out among the cells.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "analysis/scene.hpp"
#include "beamtrack/analysis.hpp"
#include "model/random.hpp"

namespace beamtrack {
namespace {

using detail::Index;

constexpr double kLargestMean = 1e12;

/// The levels that the largest count can take, from the top down to 1.
class Levels {
 public:
  explicit Levels(const std::vector<double>& means) : cells_(means.size()) {
    std::iota(cells_.begin(), cells_.end(), std::size_t{0});
    std::ranges::sort(cells_, std::greater<>(), [&](std::size_t i) { return means[i]; });
    for (const std::size_t cell : cells_) means_.push_back(means[cell]);
    const detail::CountRange range = detail::likely_counts(means_.front(), kDepth);
    level_ = range.most + 1;
    lowest_ = std::max<Index>(range.least, 1);
    next_entry_ = range.most;
  }

  /// Steps down a level. False once the rest are negligible.
  bool descend() {
    if (--level_ < lowest_) return false;
    const auto level = static_cast<double>(level_);
    for (std::size_t i = 0; i < at_.size(); ++i) {
      above_[i] += at_[i];
      at_[i] *= (level + 1) / means_[i];
    }
    admit_cells();
    none_above_ = 1;
    for (const double tail : above_) none_above_ *= std::max(1 - tail, 0.0);
    if (none_above_ < 1e-16) return false;
    for (std::size_t i = 0; i < at_.size(); ++i) {
      ratios_[i] = std::min(at_[i] / (1 - above_[i]), 1.0);
    }
    return true;
  }

  /// The probability that no count exceeds this level.
  [[nodiscard]] double none_above() const noexcept { return none_above_; }
  /// rᵢ of the cells that can reach this level, brightest first.
  [[nodiscard]] const std::vector<double>& ratios() const noexcept { return ratios_; }

  /// From the order of `ratios` to row-major order.
  [[nodiscard]] std::vector<double> by_cell(const std::vector<double>& by_rank) const {
    std::vector<double> values(cells_.size());
    for (std::size_t i = 0; i < by_rank.size(); ++i) values[cells_[i]] = by_rank[i];
    return values;
  }

 private:
  static constexpr double kDepth = 46;

  /// A cell joins only when it can reach the level, so that its recurrence starts within range.
  void admit_cells() {
    while (next_entry_ >= level_) {
      const double mean = means_[at_.size()];
      at_.push_back(std::exp(detail::log_poisson_probability(static_cast<double>(level_), mean)));
      if (at_.size() == means_.size()) {
        next_entry_ = 0;
      } else if (means_[at_.size()] != mean) {
        next_entry_ = detail::likely_counts(means_[at_.size()], kDepth).most;
      }
    }
    above_.resize(at_.size());
    ratios_.resize(at_.size());
  }

  std::vector<std::size_t> cells_;
  std::vector<double> means_;
  std::vector<double> at_;
  std::vector<double> above_;
  std::vector<double> ratios_;
  double none_above_ = 1;
  Index level_ = 0;
  Index lowest_ = 0;
  Index next_entry_ = 0;
};

/// The Gauss-Legendre rule on [0, 1].
template <std::size_t kNodes>
struct LegendreRule {
  LegendreRule() noexcept {
    constexpr double kDegree = kNodes;
    for (std::size_t i = 0; i < kNodes; ++i) {
      double x = std::cos(std::numbers::pi * (static_cast<double>(i) + 0.75) / (kDegree + 0.5));
      double slope = 0;
      for (int newton_step = 0; newton_step < 6; ++newton_step) {
        double value = 1;
        double before = 0;
        for (std::size_t order = 1; order <= kNodes; ++order) {
          const auto n = static_cast<double>(order);
          before = std::exchange(value, ((2 * n - 1) * x * value - (n - 1) * before) / n);
        }
        slope = kDegree * (x * value - before) / (x * x - 1);
        x -= value / slope;
      }
      nodes[i] = (1 - x) / 2;
      weights[i] = 1 / ((1 - x * x) * slope * slope);
    }
  }
  std::array<double, kNodes> nodes{};
  std::array<double, kNodes> weights{};
};

/// Adds weight · rₘ · ∫ ∏ (1 − u rᵢ) du over [0, end], with i ≠ m, to each cell's `wins`.
template <std::size_t kNodes>
void integrate_ties(const std::vector<double>& ratios, double weight, double end,
                    std::vector<double>& wins) {
  static const LegendreRule<kNodes> rule;
  std::array<double, kNodes> products = rule.weights;
  for (const double ratio : ratios) {
    for (std::size_t k = 0; k < kNodes; ++k) products[k] *= 1 - rule.nodes[k] * (end * ratio);
  }
  for (std::size_t k = 0; k < kNodes; ++k) {
    const double u = end * rule.nodes[k];
    const double all = weight * end * products[k];
    for (std::size_t i = 0; i < ratios.size(); ++i) {
      wins[i] += all * ratios[i] / (1 - u * ratios[i]);
    }
  }
}

/// The distribution of how many cells hold the level, without sizes less likely than `negligible`.
void count_holders(const std::vector<double>& ratios, double negligible,
                   std::vector<double>& sizes) {
  sizes.assign(1, 1.0);
  for (const double ratio : ratios) {
    const double grown = sizes.back() * ratio;
    for (std::size_t k = sizes.size() - 1; k > 0; --k)
      sizes[k] += ratio * (sizes[k - 1] - sizes[k]);
    sizes[0] *= 1 - ratio;
    if (grown > negligible) sizes.push_back(grown);
  }
}

/// Divides each cell's factor 1 − r + r t out of the polynomial `sizes`, which leaves how many
/// others tie with it. That is stable upwards for r ≤ ½, and downwards for the rest.
void share_by_size(const std::vector<double>& ratios, const std::vector<double>& sizes,
                   double weight, std::vector<std::vector<double>>& wins) {
  const std::size_t largest = sizes.size() - 1;
  std::size_t likely = 0;
  for (; likely < ratios.size() && ratios[likely] > 0.5; ++likely) {
    const double odds_against = (1 - ratios[likely]) / ratios[likely];
    double holds = 0;
    for (std::size_t k = largest; k > 0; --k) {
      holds = sizes[k] - odds_against * holds;
      wins[k - 1][likely] += weight / static_cast<double>(k) * holds;
    }
  }
  std::vector<double> odds(ratios.size());
  std::vector<double> holds(ratios.size());
  for (std::size_t i = likely; i < ratios.size(); ++i) odds[i] = ratios[i] / (1 - ratios[i]);
  for (std::size_t k = 1; k <= largest; ++k) {
    const double share = weight / static_cast<double>(k);
    const double size = sizes[k - 1];
    std::vector<double>& row = wins[k - 1];
    for (std::size_t i = likely; i < ratios.size(); ++i) {
      holds[i] = odds[i] * (size - holds[i]);
      row[i] += share * holds[i];
    }
  }
}

double probability_of_empty(const std::vector<double>& means) {
  return std::exp(-std::accumulate(means.begin(), means.end(), 0.0));
}

}  // namespace

std::vector<double> max_count_probabilities(const DetectorArray& array, const Beam& beam,
                                            Point position, const AnalysisOptions& options) {
  const std::vector<double> means = detail::checked_means(array, beam, position, kLargestMean);
  Levels levels(means);
  std::vector<double> wins(means.size());
  while (levels.descend() && !detail::is_cancelled(options.cancelled)) {
    const std::vector<double>& ratios = levels.ratios();
    const double holders = std::accumulate(ratios.begin(), ratios.end(), 0.0);
    // The integrand falls as exp(−u Σr): nearly flat on most levels, and spent by u Σr = 36.
    if (holders < 0.1) {
      integrate_ties<4>(ratios, levels.none_above(), 1, wins);
    } else {
      integrate_ties<20>(ratios, levels.none_above(), 36 / std::max(holders - 1, 36.0), wins);
    }
  }
  std::vector<double> probabilities = levels.by_cell(wins);
  const detail::Cells& cells = detail::cells_of(array);
  const double on_empty = probability_of_empty(means) / static_cast<double>(cells.unmasked);
  for (std::size_t cell = 0; cell < means.size(); ++cell) {
    if (array.mask()[cell] == 0)
      probabilities[cell] = std::min(probabilities[cell] + on_empty, 1.0);
  }
  return probabilities;
}

MaxCountTies max_count_ties(const DetectorArray& array, const Beam& beam, Point position,
                            const AnalysisOptions& options) {
  const std::vector<double> means = detail::checked_means(array, beam, position, kLargestMean);
  Levels levels(means);
  MaxCountTies ties{.by_size = {}, .empty = probability_of_empty(means)};
  std::vector<double> sizes;
  while (levels.descend() && !detail::is_cancelled(options.cancelled)) {
    count_holders(levels.ratios(), 1e-20 / levels.none_above(), sizes);
    while (ties.by_size.size() + 1 < sizes.size()) ties.by_size.emplace_back(means.size());
    share_by_size(levels.ratios(), sizes, levels.none_above(), ties.by_size);
  }
  for (std::vector<double>& row : ties.by_size) {
    row = levels.by_cell(row);
    for (double& probability : row) probability = std::clamp(probability, 0.0, 1.0);
  }
  return ties;
}

}  // namespace beamtrack
