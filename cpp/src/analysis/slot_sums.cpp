// A slot's weighted sum as a list of atoms, for weights that no lattice resolves. Weights join from
// the smallest up, and merges are stable, so the list's order still tells apart two sums that
// differ by less than a rounding error.
#include <algorithm>
#include <cmath>

#include "analysis/scene.hpp"
#include "beamtrack/analysis.hpp"
#include "model/random.hpp"
#include "model/require.hpp"

namespace beamtrack::detail {
namespace {

using Atoms = std::vector<SlotSum>;

/// Masses this far below their scale are dropped.
constexpr double kNegligibleTail = 1e-11;
/// The most atoms that one convolution may make.
constexpr std::size_t kMostProducts = std::size_t{1} << 22U;

/// The list ends where an empty slot's upper tail is this far below the least that matters.
constexpr double kBeyondReach = 1e-6;

/// A cell's weight, as a share of the largest, and its means in an empty slot and in the pulse's.
struct WeightGroup {
  double weight = 0;
  double empty = 0;
  double pulsed = 0;
};

using Groups = std::span<const WeightGroup>;

/// The options, and what follows from them and from the cells.
struct Plan : SlotSumOptions {
  double slope = 1;            ///< Of Chernoff's tilt, under which the two sums have one mean.
  double log_tilted_tail = 0;  ///< Masses far below this under the tilt matter little.
  double ceiling = 0;          ///< Sums above this are left out.
};

/// ln E exp(`slope` × sum), for the slot whose means are `mean`.
double cumulant(Groups groups, double WeightGroup::* mean, double slope) noexcept {
  double total = 0;
  for (const WeightGroup& group : groups) total += group.*mean * std::expm1(slope * group.weight);
  return total;
}

/// The slope that gives the least bound on an empty slot beating the pulse's.
double best_slope(Groups groups) noexcept {
  constexpr int kBisections = 20;
  double low = 1e-12;
  double high = 600;  // Any more could overflow.
  for (int i = 0; i < kBisections; ++i) {
    const double slope = std::sqrt(low * high);
    double lead = 0;
    for (const auto& [weight, empty, pulsed] : groups) {
      lead += weight * (pulsed * std::exp(-slope * weight) - empty * std::exp(slope * weight));
    }
    (lead > 0 ? low : high) = slope;
  }
  return low;
}

Plan plan_for(Groups groups, const SlotSumOptions& options) {
  const double log_tail = std::log(options.empty_tail);
  const double slope = best_slope(groups);
  const double log_bound =
      cumulant(groups, &WeightGroup::empty, slope) + cumulant(groups, &WeightGroup::pulsed, -slope);
  // Chernoff's bound holds at every slope, so a coarse ladder from 1e-6 to 300 serves.
  constexpr int kRungs = 60;
  double ceiling = HUGE_VAL;
  for (int rung = 0; rung < kRungs; ++rung) {
    const double tried = 1e-6 * std::pow(3e8, rung / (kRungs - 1.0));
    const double log_moment = cumulant(groups, &WeightGroup::empty, tried);
    ceiling = std::min(ceiling, (log_moment - log_tail - std::log(kBeyondReach)) / tried);
  }
  return {options, slope, log_tail - log_bound, ceiling};
}

/// The masses that matter at each value of the sum over some of the groups. The other groups make
/// an error of an empty slot's low sum, or of the pulse's high one, at most as often as the tilt
/// says.
class Scales {
 public:
  explicit Scales(const Plan& plan)
      : plan_(&plan), log_empty_(plan.log_tilted_tail), log_pulsed_(log_empty_) {}

  [[nodiscard]] Scales with(const WeightGroup& group) const noexcept {
    Scales grown = *this;
    grown.log_empty_ += group.empty * std::expm1(plan_->slope * group.weight);
    grown.log_pulsed_ += group.pulsed * std::expm1(-plan_->slope * group.weight);
    return grown;
  }

  [[nodiscard]] double empty(double value) const noexcept {
    return at_least(plan_->empty_tail, log_empty_ - plan_->slope * value);
  }

  [[nodiscard]] double pulsed(double value) const noexcept {
    return at_least(plan_->pulsed_tail, log_pulsed_ + plan_->slope * value);
  }

  /// Spreading a mass inflates it under the tilt, so even one that matters little must not go far.
  [[nodiscard]] double widest_gap(double resolution) const noexcept {
    return 5 * resolution / plan_->slope;
  }

 private:
  static double at_least(double least, double log_scale) noexcept {
    return std::max(least, std::exp(std::min(log_scale, 0.0)));
  }

  const Plan* plan_;
  double log_empty_;
  double log_pulsed_;
};

/// Shares each of the atoms between `low` and `high` out to those two, keeping its mean.
void spread(std::span<const SlotSum> between, SlotSum& low, SlotSum& high) noexcept {
  const double gap = high.value - low.value;
  for (const SlotSum& atom : between) {
    const double up = gap > 0 ? (atom.value - low.value) / gap : 0.5;
    high.empty += up * atom.empty;
    high.pulsed += up * atom.pulsed;
    low.empty += (1 - up) * atom.empty;
    low.pulsed += (1 - up) * atom.pulsed;
  }
}

/// Keeps enough atoms to follow, in relative terms, the two tails that cause errors: the upper one
/// of the empty slot and the lower one of the pulse's.
Atoms thin(const Atoms& atoms, double resolution, const Scales& scales) {
  if (atoms.size() < 3) return atoms;
  std::vector<double> above(atoms.size());
  for (std::size_t i = atoms.size() - 1; i > 0; --i) above[i - 1] = above[i] + atoms[i].empty;
  const auto movable = [&](double tail, double scale) {
    return resolution * std::max(tail, std::sqrt(tail) * std::sqrt(scale));
  };
  const double widest_gap = scales.widest_gap(resolution);
  Atoms kept{atoms.front()};
  double below = atoms.front().pulsed;
  for (std::size_t first = 1; first < atoms.size();) {
    double empty_left = movable(above[first], scales.empty(atoms[first].value));
    double pulsed_left = movable(below, scales.pulsed(kept.back().value));
    const double least_above = above[first] / 2;
    // A heavy atom keeps its neighbours, or light ones that it always beats would come to tie it.
    const auto heavy = [&, most = SlotSum{0, empty_left, pulsed_left}](std::size_t i) {
      return atoms[i].empty > most.empty || atoms[i].pulsed > most.pulsed;
    };
    std::size_t next = first;
    for (; next + 1 < atoms.size(); ++next) {
      below += atoms[next].pulsed;
      empty_left -= atoms[next].empty;
      pulsed_left -= atoms[next].pulsed;
      if (empty_left < 0 || pulsed_left < 0 || above[next] < least_above) break;
      if (heavy(next - 1) || heavy(next + 1)) break;
      if (atoms[next + 1].value - kept.back().value > widest_gap) break;
    }
    SlotSum node = atoms[next];
    spread(std::span(atoms).subspan(first, next - first), kept.back(), node);
    kept.push_back(node);
    first = next + 1;
  }
  return kept;
}

Atoms atoms_of(const WeightGroup& group, const Plan& plan) {
  const double depth = -std::log(kNegligibleTail) - std::log(plan.empty_tail);
  const auto probability = [](Index count, double mean) {
    return std::exp(log_poisson_probability(static_cast<double>(count), mean));
  };
  const Scales scales = Scales(plan).with(group);
  Atoms atoms;
  Index next = 0;
  for (const double mean : {group.empty, group.pulsed}) {
    const CountRange range = likely_counts(mean, depth);
    const auto most =
        static_cast<Index>(std::min(static_cast<double>(range.most), plan.ceiling / group.weight));
    for (next = std::max(next, range.least); next <= most; ++next) {
      const SlotSum atom{group.weight * static_cast<double>(next), probability(next, group.empty),
                         probability(next, group.pulsed)};
      if (atom.empty > kNegligibleTail * scales.empty(atom.value) ||
          atom.pulsed > kNegligibleTail * scales.pulsed(atom.value)) {
        atoms.push_back(atom);
      }
    }
  }
  return atoms;
}

Atoms convolve(const Atoms& sums, std::span<const SlotSum> terms, const Plan& plan) {
  Atoms result;
  if (terms.size() > 1) {
    const Atoms low = convolve(sums, terms.first(terms.size() / 2), plan);
    const Atoms high = convolve(sums, terms.subspan(terms.size() / 2), plan);
    result.resize(low.size() + high.size());
    std::ranges::merge(low, high, result.begin(), {}, &SlotSum::value, &SlotSum::value);
    return result;
  }
  if (terms.empty()) return result;
  result.reserve(sums.size());
  const SlotSum& term = terms.front();
  for (const SlotSum& sum : sums) {
    const SlotSum atom{sum.value + term.value, sum.empty * term.empty, sum.pulsed * term.pulsed};
    if (atom.value > plan.ceiling) break;
    if (atom.empty > kNegligibleTail * plan.empty_tail ||
        atom.pulsed > kNegligibleTail * plan.pulsed_tail) {
      result.push_back(atom);
    }
  }
  return result;
}

/// `groups` must rise in weight.
Atoms sum_of(Groups groups, const Plan& plan) {
  Atoms sums{{0, 1, 1}};
  Scales scales(plan);
  for (const WeightGroup& group : groups) {
    if (is_cancelled(plan.cancelled)) break;
    Atoms terms = atoms_of(group, plan);
    // Only bright cells make both lists long, and their sums are smooth enough for coarser ones.
    double coarser = plan.resolution;
    while (sums.size() * terms.size() > kMostProducts && coarser < 1) {
      if (sums.size() > terms.size()) {
        sums = thin(sums, coarser, scales);
      } else {
        terms = thin(terms, coarser, Scales(plan).with(group));
      }
      coarser *= 1.3;
    }
    sums = convolve(sums, terms, plan);
    scales = scales.with(group);
    if (&group != &groups.back()) sums = thin(sums, plan.resolution, scales);
  }
  return sums;
}

void check(std::span<const WeightedCell> cells, const SlotSumOptions& options) {
  for (const auto& [weight, noise, pulse] : cells) {
    require_non_negative("weight", weight);
    require_non_negative("noise", noise);
    require_non_negative("pulse", pulse);
    require(noise + pulse <= 1e15, "noise + pulse", "at most 1e15", noise + pulse);
  }
  const auto require_share = [](std::string_view name, double value) {
    require(value > 0 && value <= 1, name, "above 0 and at most 1", value);
  };
  require_share("resolution", options.resolution);
  require_share("empty_tail", options.empty_tail);
  require_share("pulsed_tail", options.pulsed_tail);
}

}  // namespace
}  // namespace beamtrack::detail

namespace beamtrack {

std::vector<SlotSum> slot_sums(std::span<const WeightedCell> cells, const SlotSumOptions& options) {
  detail::check(cells, options);
  double largest = 0;
  for (const WeightedCell& cell : cells) largest = std::max(largest, cell.weight);
  std::vector<detail::WeightGroup> groups;
  for (const auto& [weight, noise, pulse] : cells) {
    if (weight > 0) groups.push_back({weight / largest, noise, noise + pulse});
  }
  std::ranges::sort(groups, {}, &detail::WeightGroup::weight);
  std::vector<SlotSum> sums = detail::sum_of(groups, detail::plan_for(groups, options));
  for (SlotSum& sum : sums) sum.value *= largest;
  return sums;
}

}  // namespace beamtrack
