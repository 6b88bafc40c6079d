#include "search/width_ladder.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

namespace beamtrack::detail {
namespace {

constexpr double kReach = 4;
constexpr double kRungRatio = 2.2;
constexpr double kFirstRung = 0.35;
constexpr std::size_t kPeaksARung = 6;
/// A peak this far below its rung's best, as a share of its height, is not looked at.
constexpr float kRungSlack = 0.4F;
/// In units of noise. A start this far below a like one is on its slope, if that one is this high.
constexpr double kSlopeFall = 2;
constexpr double kClearPeak = 12;
/// On a larger array, a rung for every pair of widths would take too much time and memory.
constexpr Index kMostCellsForPairs = Index{128} * 128;

std::vector<Sigma> rung_widths(const Objective& objective, WidthRange widths) {
  const Spot& beam = objective.beam();
  const Freedom& freedom = objective.freedom();
  if (!freedom.varies_a_width()) return {Sigma(beam.sigma_x, beam.sigma_y)};
  const double narrower = std::min(beam.sigma_x, beam.sigma_y);
  const GeneralResponse* const general = objective.response().general();
  // A ring matches only rings of nearly its own size.
  const double detail = general != nullptr ? general->shape().traits().detail : 1;
  const double ratio = std::pow(kRungRatio, std::max(detail, 0.3));
  std::vector<double> ladder{kFirstRung};
  while (ladder.back() * ratio <= 0.6 * widths.widest) ladder.push_back(ladder.back() * ratio);
  const bool two_widths = freedom.varies(kernels::kSigmaX) && freedom.varies(kernels::kSigmaY);
  const bool all_pairs =
      two_widths && objective.starts_separable() && objective.cells().size <= kMostCellsForPairs;
  std::vector<Sigma> rungs;
  for (const double width : ladder) {
    if (freedom.tied_widths()) {
      rungs.emplace_back(width * beam.sigma_x / narrower, width * beam.sigma_y / narrower);
    } else if (all_pairs) {
      for (const double height : ladder) rungs.emplace_back(width, height);
    } else {
      rungs.emplace_back(freedom.varies(kernels::kSigmaX) ? width : beam.sigma_x,
                         freedom.varies(kernels::kSigmaY) ? width : beam.sigma_y);
    }
  }
  return rungs;
}

double typical_background(const Objective& objective) {
  const Cells& cells = objective.cells();
  std::vector<double> darks(cells.dark.begin(), cells.dark.end());
  const auto median = darks.begin() + cells.size / 2;
  std::ranges::nth_element(darks, median);
  return objective.beam().background + (*median + 0.1) / cells.largest_gain;
}

/// Least squares trusts all cells alike; the likelihood trusts those with more dark counts less.
Buffer<float> cell_weights(const Objective& objective, double typical) {
  const Cells& cells = objective.cells();
  return FilterInput::planes(cells, 1, [&](int, Index cell) {
    if (objective.loss() == kernels::kSquares) return cells.gain[cell] / cells.largest_gain;
    return cells.gain[cell] > 0 ? cells.gain[cell] * typical / cells.noise(cell, typical) : 0;
  });
}

PowerFilters filters_for(const Objective& objective, Sigma sigma) {
  const Cells& cells = objective.cells();
  const auto step = [](double width) { return std::max(0.55, 0.8 * width); };
  if (objective.starts_separable()) {
    return {cells, Grid(cells, step(sigma.x), step(sigma.y)), sigma, kReach};
  }
  const ExactShares shares = objective.response().general()->exact(
      {.sigma_x = sigma.x, .sigma_y = sigma.y, .angle = objective.beam().angle});
  // Cells of another layout may be much smaller than their mean, and have no edges to line up with.
  const double scale = cells.is_grid() ? 1 : 0.5;
  const Point widths = shares.traits().detail / scale * shares.widths();
  return {shares, Grid::for_stamps(cells, scale * Point{step(widths.x), step(widths.y)})};
}

}  // namespace

WidthLadder::Rung WidthLadder::make_rung(const Objective& objective, Sigma sigma,
                                         FilterInput& gains, FilterInput& weighted_gains) {
  const Cells& cells = objective.cells();
  const PowerFilters filters = filters_for(objective, sigma);
  const Grid& grid = filters.grid();
  Filter filter = filters.of(1);
  Buffer<float> border = grid.table(0);
  Buffer<float> captured = border;
  Buffer<float> overlap = border;
  Buffer<float> scale = border;
  filter.apply(gains, nullptr, border, captured);
  filter.apply(weighted_gains, nullptr, border, overlap);
  filters.of(2).apply(weighted_gains, nullptr, border, scale);
  // A fitted background takes away the part of the beam that looks flat.
  const double mimicry =
      objective.freedom().varies(kernels::kBackground) ? 1 / cells.total_gain : 0;
  const double least = 1e-4 * *std::ranges::max_element(scale) + 1e-30;
  for (Index i = 0; i < scale.size(); ++i) {
    const double norm = scale[i] - mimicry * overlap[i] * captured[i];
    scale[i] = scale[i] >= 0
                   ? static_cast<float>(1 / std::sqrt(std::max({norm, 0.01 * scale[i], least})))
                   : 0;
  }
  return {sigma,
          grid,
          std::move(filter),
          std::move(scale),
          std::move(border),
          std::move(captured),
          filters.peak_share()};
}

WidthLadder::WidthLadder(const Objective& objective, WidthRange widths)
    : input_(objective.cells(), 1) {
  auto tables = std::make_shared<Tables>();
  tables->typical_background = typical_background(objective);
  tables->weights = cell_weights(objective, tables->typical_background);
  const Cells& cells = objective.cells();
  FilterInput gains(cells, [&](Index cell) { return cells.gain[cell]; });
  FilterInput weighted_gains(cells,
                             [&](Index cell) { return cells.gain[cell] * tables->weights[cell]; });
  for (const Sigma sigma : rung_widths(objective, widths)) {
    tables->rungs.push_back(make_rung(objective, sigma, gains, weighted_gains));
    scores_.push_back(tables->rungs.back().border);
  }
  tops_.resize(tables->rungs.size());
  starts_.resize(tables->rungs.size() * kPeaksARung);
  tables_ = std::move(tables);
}

double WidthLadder::least_hopeful(const Objective& objective, double best) noexcept {
  return best > 0 ? 0.5 * best - 2 * objective.noise() : -std::numeric_limits<double>::infinity();
}

bool WidthLadder::is_on_slope(const Objective& objective, const Start& start,
                              const Start& other) noexcept {
  const double noise = objective.noise();
  const double fineness = objective.fineness();
  const auto alike = [&](double a, double b) {
    return std::max(a * a, b * b) < (1 + 8 * fineness * fineness) * std::min(a * a, b * b);
  };
  return other.value > std::max(start.value + kSlopeFall * noise, kClearPeak * noise) &&
         within(start.spot, other.spot, fineness) &&
         alike(start.spot.sigma_x, other.spot.sigma_x) &&
         alike(start.spot.sigma_y, other.spot.sigma_y);
}

Spot WidthLadder::spot_at(const Objective& objective, const Rung& rung, const Buffer<float>& scores,
                          kernels::Peak peak) noexcept {
  const Cells& cells = objective.cells();
  const double null_background = objective.null_background();
  const double photon = std::min(objective.frame().total(), 1.0);
  const Point position = rung.grid.summit(scores, peak).position;
  const Index at = rung.grid.index(0, 0) + peak.index;
  const double captured = std::max<double>(rung.captured[at], 1e-3 * cells.largest_gain);
  Spot spot{position.x,   position.y,   objective.beam().signal, null_background,
            rung.sigma.x, rung.sigma.y, objective.beam().angle};
  if (objective.freedom().varies(kernels::kSignal)) {
    const double pulse =
        std::clamp<double>(peak.score * rung.scale[at], 0.1 * photon / captured,
                           objective.frame().total() / (captured * objective.live().least_live()));
    spot.signal = pulse / rung.peak_share;
  }
  if (objective.freedom().varies(kernels::kBackground)) {
    const double beam_counts = spot.signal * rung.peak_share * captured;
    spot.background =
        std::max(null_background - beam_counts / cells.total_gain, 0.03 * null_background);
  }
  return spot;
}

// Photon counts have a longer upper tail than the normal noise for which this is exact.
double WidthLadder::most_value_a_square(const Objective& objective) const noexcept {
  const Cells& cells = objective.cells();
  if (objective.loss() == kernels::kSquares) return cells.largest_gain / 2;
  const double null = objective.null_background();
  return 0.5 / (cells.total_dark > 0 ? std::min(null, tables_->typical_background) : null);
}

std::span<const WidthLadder::Start> WidthLadder::starts(Objective& objective) noexcept {
  input_.set_residuals(objective.arrivals(), objective.null_background(), tables_->weights);
  for (std::size_t i = 0; i < tops_.size(); ++i) {
    const Rung& rung = tables_->rungs[i];
    tops_[i] = {rung.filter.apply(input_, &rung.scale, rung.border, scores_[i]),
                static_cast<std::int32_t>(i)};
    // Counts beyond the range of a float leave no number, which could not be sorted.
    if (std::isnan(tops_[i].score)) tops_[i].score = 0;
  }
  std::ranges::sort(tops_, std::greater<>(), &kernels::Peak::score);

  std::size_t found = 0;
  Start lead{{}, 0, 0};
  // The narrower a peak, the more its score overstates it. So another's value bounds its own.
  const auto is_narrower = [&](Sigma sigma, const Spot& other) {
    return objective.freedom().varies(kernels::kSignal) && sigma.x <= other.sigma_x &&
           sigma.y <= other.sigma_y;
  };
  for (const kernels::Peak top : tops_) {
    const Rung& rung = tables_->rungs[static_cast<std::size_t>(top.index)];
    const Buffer<float>& scores = scores_[static_cast<std::size_t>(top.index)];
    float cutoff = top.score - kRungSlack * std::abs(top.score);
    if (const double least = least_hopeful(objective, lead.value); least > 0) {
      const double value_a_square = is_narrower(rung.sigma, lead.spot)
                                        ? lead.value / (lead.score * lead.score)
                                        : most_value_a_square(objective);
      cutoff = std::max(cutoff, static_cast<float>(std::sqrt(least / value_a_square)));
    }
    if (top.score < cutoff) continue;
    std::array<kernels::Peak, kPeaksARung> room{};
    for (const kernels::Peak peak : rung.grid.find_peaks(scores, cutoff, room)) {
      if (objective.cancelled()) return {};
      const Spot spot = spot_at(objective, rung, scores, peak);
      const Start start{spot, objective.value(spot, Objective::Precision::Rough), peak.score};
      if (!std::isfinite(start.value)) continue;
      starts_[found++] = start;
      if (start.value > lead.value) lead = start;
    }
  }
  const std::span<Start> starts(starts_.data(), found);
  std::ranges::sort(starts, std::greater<>(), &Start::value);
  return starts;
}

}  // namespace beamtrack::detail
