// A photon's weight ln(1 + k·t) is not separable in x and y, but each power of the beam's
// relative share t is. So the weight is fitted, for each contrast k, by a short sum of powers.
#pragma once

#include <vector>

namespace beamtrack::detail {

/// The range of the cells' contrasts: peak pulse over noise.
struct Contrasts {
  double lowest;
  double highest;
};

/// How far, in sigmas, the weight stays large enough to matter.
double weight_reach(double contrast);

class PowerSum {
 public:
  using Function = double (*)(double);

  /// Fits function(k·t) ≈ Σ coefficient(term, k) × t^power[term] for 0 < t ≤ 1.
  PowerSum(Function function, std::vector<double> powers, Contrasts contrasts);

  /// The shortest sum for ln(1 + k·t) that is good enough to rank the peaks of a likelihood.
  /// `photons` is the beam's whole count, as seen by the best cell.
  static PowerSum for_weights(Contrasts contrasts, double photons);

  [[nodiscard]] const std::vector<double>& powers() const noexcept { return powers_; }
  [[nodiscard]] double coefficient(int term, double contrast) const noexcept;
  /// For a sum from `for_weights`: the likely error in a log-likelihood.
  [[nodiscard]] double error() const noexcept { return error_; }

 private:
  Function function_;
  std::vector<double> powers_;
  Contrasts contrasts_;
  int levels_;
  std::vector<double> coefficients_;  ///< [level][term], relative to function(k).
  double error_ = 0;
};

}  // namespace beamtrack::detail
