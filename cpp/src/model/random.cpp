#include "model/random.hpp"

#include <cmath>
#include <numbers>

#include "beamtrack/model.hpp"

namespace beamtrack::detail {
namespace {

/// The least count at which the distribution function reaches `uniform`.
std::int64_t invert_poisson(double mean, double uniform) noexcept {
  double probability = std::exp(-mean);
  double total = probability;
  std::int64_t count = 0;
  while (total < uniform) {
    probability *= mean / static_cast<double>(count + 1);
    if (total + probability == total) break;  // Rounding has left the sum just short of 1.
    total += probability;
    ++count;
  }
  return count;
}

/// Hörmann's transformed rejection with squeeze (PTRS), exact for means of 10 and more.
std::int64_t draw_large_poisson(double mean, Random random) noexcept {
  const double b = 0.931 + 2.53 * std::sqrt(mean);
  const double a = -0.059 + 0.02483 * b;
  const double squeeze = 0.9277 - 3.6224 / (b - 2);
  // Kept apart, so that a huge mean does not round the offset away.
  const double whole = std::floor(mean);
  // Three tries in four succeed, so the cap only makes the work formally bounded.
  constexpr int kTries = 200;
  for (int attempt = 0; attempt < kTries; ++attempt) {
    const double u = random.uniform() - 0.5;
    const double v = random.uniform();
    const double margin = 0.5 - std::abs(u);
    const double count = whole + std::floor((2 * a / margin + b) * u + (mean - whole) + 0.43);
    if (margin >= 0.07 && v <= squeeze) return static_cast<std::int64_t>(count);
    if (count < 0 || (margin < 0.013 && v > margin)) continue;
    const double hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b);
    if (std::log(v * hat) <= log_poisson_probability(count, mean)) {
      return static_cast<std::int64_t>(count);
    }
  }
  return static_cast<std::int64_t>(whole);
}

}  // namespace

double log_poisson_probability(double count, double mean) noexcept {
  constexpr int kStirlingFrom = 20;
  if (count < kStirlingFrom) {
    double factorial = 1;
    for (int k = 2; k <= static_cast<int>(count); ++k) factorial *= k;
    return count == 0 ? -mean : count * std::log(mean) - mean - std::log(factorial);
  }
  const double r = 1 / (count * count);
  const double stirling = (1.0 / 12 - r * (1.0 / 360 - r * (1.0 / 1260 - r / 1680))) / count;
  const double deviance = count * std::log1p((count - mean) / mean) - (count - mean);
  return -deviance - 0.5 * std::log(2 * std::numbers::pi * count) - stirling;
}

bool draw_poisson(const kernels::Kernels& kernels, const Buffer<double>& means, Random random,
                  std::int64_t* counts) noexcept {
  if (kernels.draw_small_poisson(means.data(), means.size(), random.key(), counts)) return true;
  for (Index cell = 0; cell < means.size(); ++cell) {
    if (counts[cell] >= 0) continue;
    if (!(means[cell] <= Simulator::kMaxMean)) return false;
    Random own(random.branch(static_cast<std::uint64_t>(cell)));
    const auto leading_bits = static_cast<double>(-1 - counts[cell]);
    counts[cell] = means[cell] < kernels::kLargeMean
                       ? invert_poisson(means[cell],
                                        (leading_bits + own.uniform()) / (1 << kernels::kDrawBits))
                       : draw_large_poisson(means[cell], own);
  }
  return true;
}

}  // namespace beamtrack::detail
