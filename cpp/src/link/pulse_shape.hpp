#pragma once

#include <algorithm>
#include <array>

#include "link/cell_tallies.hpp"
#include "tracking/adaptive_filter.hpp"

namespace beamtrack::detail {

struct ShapeTuning {
  /// In slots: the first guess fills its slot, with this much jitter. It counts as so many photons.
  static constexpr double kFirstJitter = 0.15;
  static constexpr double kFirstPhotons = 100;
  /// The shape is renewed after half as many photons again as it rests on, but no more than this.
  /// The older ones then keep this share of their weight.
  static constexpr double kMostNewPhotons = 4000;
  static constexpr double kKept = 0.7;
  /// In slots: the smoothing for one photon, which falls as the cube root of their number, to a
  /// limit.
  static constexpr double kSmoothing = 0.4;
  static constexpr double kLeastSmoothing = 0.02;
  /// The background is first taken to be even over the slot, which counts as so many photons.
  static constexpr double kEvenPhotons = 300;
  /// In slots: no delay is measured better than this, since times are rounded to the phases.
  static constexpr double kLeastDelayError = 0.015;
  /// No time is ruled out, and the slope of the log is tempered where the density is low.
  static constexpr double kLeastDensity = 1e-4;
  static constexpr double kSlopeDensity = 0.02;
};

/// The density in time of a pulse's photons, jitter included, from half a slot before its slot to
/// half a slot after. It is learned by expectation-maximisation, and also says how late pulses are.
/// The density is relative to the background's, which a gate or a leaking modulator makes uneven.
class PulseShape {
 public:
  static constexpr Index kPhases = kernels::kPhases;

  /// For a photon: of a pulse in its own slot, and in the nearer neighbour.
  struct Pair {
    double own;
    double neighbour;
  };

  /// `tick` is in slots.
  PulseShape(Index order, Index guard_slots, double tick) noexcept;

  /// Such a pair for each phase.
  [[nodiscard]] const float* densities() const noexcept { return paired_densities_.data(); }
  /// Of the pulse, up to this time from the start of its slot.
  [[nodiscard]] double share_before(double time) const noexcept {
    const double bins = (time + 0.5) * kPhases;
    if (bins <= 0) return 0;
    if (bins >= kBins) return 1;
    const auto bin = static_cast<std::size_t>(bins);
    return before_[bin] + (bins - static_cast<double>(bin)) * (before_[bin + 1] - before_[bin]);
  }
  /// Pairs of photons in neighbouring slots, over those in one.
  [[nodiscard]] double split() const noexcept { return split_; }

  /// Takes in a photon whose cell has this pulse/noise. `by` is the chance that the slot held the
  /// pulse, times density / (1 + contrast × density). Returns what the photon counts for, if a
  /// pulse is taken to fill its slot.
  double add(Index phase, double contrast, Pair by) noexcept {
    const double own = contrast * by.own;
    const double neighbour = contrast * by.neighbour;
    const double share = own + neighbour;
    Seen& seen = seen_[static_cast<std::size_t>(phase)];
    seen.own += rounded(own);
    seen.neighbour += rounded(neighbour);
    seen.squares += rounded(share * share);
    seen.all += 1;
    return rounded(by.own + by.neighbour + share);
  }

  /// Takes in that a cell was dead between these times, while a pulse of so many photons came.
  void add_dead(double from, double to, double photons) noexcept {
    const auto add_edge = [&](double time, double step) {
      const double bin = std::clamp((time + 0.5) * kPhases, 0.0, static_cast<double>(kBins));
      const auto whole = static_cast<std::size_t>(bin);
      const double later = rounded(step * (bin - static_cast<double>(whole)));
      dead_steps_[whole] += step - later;
      dead_steps_[whole + 1] += later;
    };
    has_dead_ = true;
    add_edge(from, rounded(photons));
    add_edge(to, -rounded(photons));
  }

  /// The log-likelihood of a delay in slots, from the photons since the last call. They shape the
  /// pulse if it is to `learn`.
  AdaptiveFilter::Observation take_delay(bool learn) noexcept;
  void reset() noexcept;

 private:
  static constexpr std::size_t kBins = 2 * kPhases;
  using Bins = std::array<double, kBins>;
  using Phases = std::array<double, kPhases>;
  /// Summed over the photons at one phase: their chances to be a pulse's, by slot and squared.
  struct Seen {
    double own = 0;
    double neighbour = 0;
    double squares = 0;
    double all = 0;
  };
  struct Histograms {
    Bins pulse{};
    Phases background{};
  };

  static std::size_t own_bin(Index phase) noexcept {
    return static_cast<std::size_t>(phase + kPhases / 2);
  }
  static std::size_t neighbour_bin(Index phase) noexcept {
    return (own_bin(phase) + kPhases) % kBins;
  }

  /// Makes up for the tails that fall in another symbol, and are not seen.
  [[nodiscard]] double unseen_factor(std::size_t bin) const noexcept {
    if (bin < kBins / 4) return early_factor_;
    return bin < kBins - kBins / 4 ? 1 : late_factor_;
  }
  void add_missed(Bins& photons) noexcept;
  void renew() noexcept;

  double tick_;
  double early_factor_;
  double late_factor_;
  Bins slopes_{};           ///< Of the log of the density, by the delay.
  double information_ = 0;  ///< Fisher's, on the delay, in one photon of the pulse.
  double split_ = 0;
  std::array<double, kBins + 1> before_{};  ///< The share of the pulse before each bin.
  std::array<float, kBins> paired_densities_{};
  std::array<Seen, kPhases> seen_{};
  /// From bin to bin, of the pulses' photons at dead cells.
  std::array<double, kBins + 2> dead_steps_{};
  bool has_dead_ = false;
  Histograms fresh_;
  Histograms learned_;
  double photons_ = 0;  ///< In the learned pulse.
};

}  // namespace beamtrack::detail
