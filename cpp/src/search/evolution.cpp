#include "search/evolution.hpp"

#include <algorithm>
#include <cmath>

#include "model/random.hpp"
#include "model/require.hpp"

namespace beamtrack::detail {
namespace {

constexpr double kCrossover = 0.7;

/// Turns genes, taken in order, into the free parameters of a spot.
Spot express(const double* gene, const Objective& objective, WidthRange widths) noexcept {
  const Cells& cells = objective.cells();
  const Freedom& freedom = objective.freedom();
  const auto on_log_scale = [&](double low, double high) {
    return low * std::pow(high / low, *gene++);
  };
  Spot spot = objective.beam();
  spot.x = *gene++ * cells.width();
  spot.y = *gene++ * cells.height();
  const double total = objective.frame().total();
  if (freedom.varies(kernels::kSignal)) {
    // Most of a wide beam at the edge misses the array.
    const double seen = cells.fill * cells.total_gain / static_cast<double>(cells.size);
    spot.signal = on_log_scale(std::min(total / 2, std::sqrt(total) / 10), 20 * total) / seen;
  }
  if (freedom.varies(kernels::kBackground)) {
    spot.background = (1e-6 + *gene++) * total / cells.total_gain;
  }
  if (freedom.tied_widths()) {
    const double factor = on_log_scale(widths.narrowest / std::min(spot.sigma_x, spot.sigma_y),
                                       widths.widest / std::max(spot.sigma_x, spot.sigma_y));
    spot.sigma_x *= factor;
    spot.sigma_y *= factor;
    return spot;
  }
  if (freedom.varies(kernels::kSigmaX))
    spot.sigma_x = on_log_scale(widths.narrowest, widths.widest);
  if (freedom.varies(kernels::kSigmaY))
    spot.sigma_y = on_log_scale(widths.narrowest, widths.widest);
  return spot;
}

}  // namespace

Evolution::Evolution(const DifferentialEvolution& options) : options_(options) {
  require(options.population >= 4 && options.population <= 100'000, "population",
          "from 4 to 100000", options.population);
  require(options.generations >= 1, "generations", "at least 1", options.generations);
  require_non_negative("tolerance", options.tolerance);
  members_.resize(options.population);
}

Optimum Evolution::search(Objective& objective, WidthRange widths,
                          const std::function<bool()>& cancelled) noexcept {
  Random random(options_.seed, Purpose::Evolution, 0);
  const auto genes = static_cast<std::size_t>(objective.freedom().count());
  const Index population = std::ssize(members_);
  constexpr Index kCellsBetweenPolls = 1 << 18;
  Index work = 0;
  bool stopped = false;
  const auto assess = [&](const Genes& candidate) -> Member {
    work += objective.cells().size + 64;
    if (work > kCellsBetweenPolls && !stopped) {
      work = 0;
      stopped = cancelled();
    }
    const double value =
        stopped ? NAN : objective.value(express(candidate.data(), objective, widths));
    return {candidate, std::isfinite(value) ? value : std::numeric_limits<double>::lowest()};
  };

  // The first positions are a rank-1 lattice, which leaves no large part of the array unseen.
  constexpr double kGolden = 0.6180339887498949;
  const double shift = random.uniform();
  double place = 0;
  for (Member& member : members_) {
    Genes first{(place + random.uniform()) / static_cast<double>(population),
                std::fmod(shift + place * kGolden, 1.0)};
    for (std::size_t gene = 2; gene < genes; ++gene) first[gene] = random.uniform();
    member = assess(first);
    ++place;
  }

  for (std::size_t generation = 0; generation < options_.generations && !stopped; ++generation) {
    for (Index target = 0; target < population; ++target) {
      std::array<Index, 4> picked{target};
      for (auto* next = picked.begin() + 1; next != picked.end(); ++next) {
        // Stepping past those already picked keeps the work bounded, unlike drawing again.
        *next = random.below(population);
        while (std::find(picked.begin(), next, *next) != next) *next = (*next + 1) % population;
      }
      const auto member = [&](std::size_t role) -> Member& {
        return members_[static_cast<std::size_t>(picked[role])];
      };
      const double scale = 0.5 + 0.5 * random.uniform();
      const auto forced = static_cast<std::size_t>(random.below(static_cast<Index>(genes)));
      Genes trial = member(0).genes;
      for (std::size_t gene = 0; gene < genes; ++gene) {
        if (gene != forced && random.uniform() > kCrossover) continue;
        const double difference = member(2).genes[gene] - member(3).genes[gene];
        trial[gene] = std::clamp(member(1).genes[gene] + scale * difference, 0.0, 1.0);
      }
      const Member offspring = assess(trial);
      if (offspring.value >= member(0).value && !stopped) member(0) = offspring;
    }
    const auto [worst, best] = std::ranges::minmax_element(members_, {}, &Member::value);
    if (best->value - worst->value <
        options_.tolerance * std::min(objective.frame().total(), 1.0)) {
      break;
    }
  }
  const Member& best = *std::ranges::max_element(members_, {}, &Member::value);
  return {express(best.genes.data(), objective, widths), best.value, !stopped};
}

}  // namespace beamtrack::detail
