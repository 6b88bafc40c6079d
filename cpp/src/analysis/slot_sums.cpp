// A slot's weighted sum as a list of atoms, for weights that no lattice resolves. Weights join from
// the smallest up, and merges are stable, so the list's order still tells apart two sums that
// differ by less than a rounding error.
#include "analysis/slot_sums.hpp"

#include <algorithm>
#include <cmath>

#include "analysis/scene.hpp"
#include "model/random.hpp"

namespace beamtrack::detail {
namespace {

using Atoms = std::vector<SlotAtom>;

/// Masses this far below their scale are dropped.
constexpr double kNegligible = 1e-11;
/// The most atoms that one convolution may make.
constexpr std::size_t kMostProducts = std::size_t{1} << 22U;

/// The masses that matter at each value of the sum over some of the groups. The other groups make
/// an error of an empty slot's low sum, or of the pulse's high one, at most as often as the tilt
/// says.
class Scales {
 public:
  explicit Scales(const SlotSumOptions& options)
      : options_(&options), log_empty_(std::log(options.tilted_scale)), log_pulsed_(log_empty_) {}

  [[nodiscard]] Scales with(const WeightGroup& group) const noexcept {
    Scales grown = *this;
    grown.log_empty_ += group.empty * std::expm1(options_->slope * group.weight);
    grown.log_pulsed_ += group.pulsed * std::expm1(-options_->slope * group.weight);
    return grown;
  }

  [[nodiscard]] double empty(double value) const noexcept {
    return at_least(options_->empty_scale, log_empty_ - options_->slope * value);
  }

  [[nodiscard]] double pulsed(double value) const noexcept {
    return at_least(options_->pulsed_scale, log_pulsed_ + options_->slope * value);
  }

  /// Spreading a mass inflates it under the tilt, so even one that matters little must not go far.
  [[nodiscard]] double widest_gap(double resolution) const noexcept {
    return 5 * resolution / options_->slope;
  }

 private:
  static double at_least(double least, double log_scale) noexcept {
    return std::max(least, std::exp(std::min(log_scale, 0.0)));
  }

  const SlotSumOptions* options_;
  double log_empty_;
  double log_pulsed_;
};

/// Shares each of the atoms between `low` and `high` out to those two, keeping its mean.
void spread(std::span<const SlotAtom> between, SlotAtom& low, SlotAtom& high) noexcept {
  const double gap = high.value - low.value;
  for (const SlotAtom& atom : between) {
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
    const auto heavy = [&, most = SlotAtom{0, empty_left, pulsed_left}](std::size_t i) {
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
    SlotAtom node = atoms[next];
    spread(std::span(atoms).subspan(first, next - first), kept.back(), node);
    kept.push_back(node);
    first = next + 1;
  }
  return kept;
}

Atoms atoms_of(const WeightGroup& group, const SlotSumOptions& options) {
  const double depth = -std::log(kNegligible * options.empty_scale);
  const auto probability = [](Index count, double mean) {
    return std::exp(log_poisson_probability(static_cast<double>(count), mean));
  };
  const Scales scales = Scales(options).with(group);
  Atoms atoms;
  Index next = 0;
  for (const double mean : {group.empty, group.pulsed}) {
    const CountRange range = likely_counts(mean, depth);
    const auto most = static_cast<Index>(
        std::min(static_cast<double>(range.most), options.ceiling / group.weight));
    for (next = std::max(next, range.least); next <= most; ++next) {
      const SlotAtom atom{group.weight * static_cast<double>(next), probability(next, group.empty),
                          probability(next, group.pulsed)};
      if (atom.empty > kNegligible * scales.empty(atom.value) ||
          atom.pulsed > kNegligible * scales.pulsed(atom.value)) {
        atoms.push_back(atom);
      }
    }
  }
  return atoms;
}

Atoms convolve(const Atoms& sums, std::span<const SlotAtom> terms, const SlotSumOptions& options) {
  Atoms result;
  if (terms.size() > 1) {
    const Atoms low = convolve(sums, terms.first(terms.size() / 2), options);
    const Atoms high = convolve(sums, terms.subspan(terms.size() / 2), options);
    result.resize(low.size() + high.size());
    std::ranges::merge(low, high, result.begin(), {}, &SlotAtom::value, &SlotAtom::value);
    return result;
  }
  if (terms.empty()) return result;
  result.reserve(sums.size());
  const SlotAtom& term = terms.front();
  for (const SlotAtom& sum : sums) {
    const SlotAtom atom{sum.value + term.value, sum.empty * term.empty, sum.pulsed * term.pulsed};
    if (atom.value > options.ceiling) break;
    if (atom.empty > kNegligible * options.empty_scale ||
        atom.pulsed > kNegligible * options.pulsed_scale) {
      result.push_back(atom);
    }
  }
  return result;
}

}  // namespace

Atoms slot_sums(std::span<const WeightGroup> groups, const SlotSumOptions& options) {
  Atoms sums{{0, 1, 1}};
  Scales scales(options);
  for (const WeightGroup& group : groups) {
    if (is_cancelled(options.cancelled)) break;
    Atoms terms = atoms_of(group, options);
    // Only bright cells make both lists long, and their sums are smooth enough for coarser ones.
    double coarser = options.resolution;
    while (sums.size() * terms.size() > kMostProducts && coarser < 1) {
      if (sums.size() > terms.size()) {
        sums = thin(sums, coarser, scales);
      } else {
        terms = thin(terms, coarser, Scales(options).with(group));
      }
      coarser *= 1.3;
    }
    sums = convolve(sums, terms, options);
    scales = scales.with(group);
    if (&group != &groups.back()) sums = thin(sums, options.resolution, scales);
  }
  return sums;
}

}  // namespace beamtrack::detail
