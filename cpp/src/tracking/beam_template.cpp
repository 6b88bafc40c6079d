#include "tracking/beam_template.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>
#include <utility>

#include "search/objective.hpp"

namespace beamtrack::detail {
namespace {

/// Outside the window, the pulse is below this share of both its peak and the noise.
constexpr double kOutsideShare = 1e-4;
/// In sigmas. Products of shares from further out would be denormal, and slow.
constexpr double kCutoff = 12;

struct Node {
  double offset;  ///< In standard deviations.
  double weight;
};

/// A Gauss-Hermite rule that leaves no ripples in a blur of this variance, relative to the beam's.
std::span<const Node> rule_for(double variance) noexcept {
  static constexpr Node kOne[] = {{0, 1}};
  static constexpr Node kTwo[] = {{-1, 0.5}, {1, 0.5}};
  static constexpr Node kFour[] = {
      {-2.33441, 0.045876}, {-0.74196, 0.454124}, {0.74196, 0.454124}, {2.33441, 0.045876}};
  if (variance < 0.03) return kOne;
  if (variance < 0.4) return kTwo;
  return kFour;
}

/// No more contrast than the kernels' arithmetic can hold, nor than the shares' accuracy can.
Spot with_finite_contrast(Spot spot, double least_share) noexcept {
  spot.background = std::max({spot.background, std::max(least_share, 1e-18) * spot.signal, 1e-60});
  return spot;
}

Response checked_response(const Cells& cells, const Beam& beam) {
  require_fittable(cells, beam);
  Response response(cells, beam);
  if (response.general() != nullptr) response.tabulate(response.full_reach());
  return response;
}

}  // namespace

BeamTemplate::BeamTemplate(const Cells& cells, const Beam& beam)
    : cells_(&cells),
      response_(checked_response(cells, beam)),
      given_(response_.beam()),
      stride_(response_.general() != nullptr
                  ? round_up(cells.size, kernels::kSpare) + kernels::kSpare
                  : round_up(std::max(cells.rows, cells.cols), kernels::kSpare)),
      shares_(stride_ * 2 * kRows) {
  given_.sigma_x = response_.resolution().x;
  given_.sigma_y = response_.resolution().y;
}

void BeamTemplate::place(const Spot& spot, const Window& within) noexcept {
  spot_ = with_finite_contrast(spot, response_.least_share());
  in_planes_ = response_.general() != nullptr;
  if (in_planes_) {
    lay_planes(within);
  } else {
    lay_profiles(within);
  }
}

void BeamTemplate::lay_profiles(const Window& within) noexcept {
  const double contrast = std::max(1.0, spot_.signal / spot_.background);
  const double reach = std::sqrt(2 * std::log(contrast / kOutsideShare));
  const auto along = [&](double centre, double sigma, Span limit, double* profile) {
    const double at = centre - static_cast<double>(limit.first);
    Span span = cells_between(at - reach * sigma, at + reach * sigma, limit.count);
    span.first += limit.first;
    return std::pair(span,
                     profile_job(*cells_, span, centre, sigma, kCutoff, profile, kRows, stride_));
  };
  const auto [x, job_x] = along(spot_.x, spot_.sigma_x, within.x, shares_.data());
  const auto [y, job_y] = along(spot_.y, spot_.sigma_y, within.y, profile_y());
  kernels_->profiles(job_x, job_y);
  window_ = {x, y};
}

void BeamTemplate::lay_planes(const Window& within) noexcept {
  const auto variance = [](double sigma, double own) {
    return std::max(sigma * sigma / (own * own) - 1, 0.0);
  };
  const Point blur{variance(spot_.sigma_x, given_.sigma_x),
                   variance(spot_.sigma_y, given_.sigma_y)};
  const Point spread{std::sqrt(blur.x) * given_.sigma_x, std::sqrt(blur.y) * given_.sigma_y};
  const std::span<const Node> rule_x = rule_for(blur.x);
  const std::span<const Node> rule_y = rule_for(blur.y);
  window_ = within;
  if (cells_->is_grid()) {
    const ExactShares& shares = *response_.shape();
    const Point extent = shares.extent(shares.reach()) +
                         Point{rule_x.back().offset * spread.x, rule_y.back().offset * spread.y};
    const auto along = [](double centre, double reach, Span limit) {
      const double at = centre - static_cast<double>(limit.first);
      const Span span = cells_between(at - reach, at + reach, limit.count);
      return Span{span.first + limit.first, span.count};
    };
    window_ = {along(spot_.x, extent.x, within.x), along(spot_.y, extent.y, within.y)};
  }
  window_.each_run(*cells_, [&](Index first, Index count) {
    for (Index plane = 0; plane < kRows; ++plane) {
      std::fill_n(&shares_[plane * stride_ + first], count, 0.0);
    }
  });
  Spot beam = response_.beam();
  for (const Node y : rule_y) {
    for (const Node x : rule_x) {
      beam.x = spot_.x + x.offset * spread.x;
      beam.y = spot_.y + y.offset * spread.y;
      add_planes(beam, x.weight * y.weight);
    }
  }
}

void BeamTemplate::add_planes(const Spot& beam, double weight) noexcept {
  const kernels::CellsJob job =
      response_.place(beam, kernels::kPosition, response_.reach(kCutoff), false);
  // The derivatives are to be by the spot's sigmas.
  const double factors[kRows] = {weight, weight * spot_.sigma_x / beam.sigma_x,
                                 weight * spot_.sigma_y / beam.sigma_y};
  window_.each_run(*cells_, [&](Index first, Index count) {
    for (Index plane = 0; plane < kRows; ++plane) {
      const double* __restrict const from = job.planes + plane * job.profile_stride + first;
      double* __restrict const to = &shares_[plane * stride_ + first];
      for (Index i = 0; i < count; ++i) to[i] += factors[plane] * from[i];
    }
  });
}

void BeamTemplate::spread(const Spot& spot) noexcept {
  spot_ = with_finite_contrast(spot, response_.least_share());
  window_ = Window::whole(*cells_);
  in_planes_ = false;
  const double active = 2 * cells_->half_width;
  std::fill_n(shares_.data(), cells_->cols, active / cells_->width());
  std::fill_n(profile_y(), cells_->rows, active / cells_->height());
}

double BeamTemplate::log_likelihood_ratio(const Noise& noise, const double* counts) const noexcept {
  kernels::CellSums sums;
  kernels_->sum_cells[kernels::kPoisson][kernels::kNone](job(noise, counts), sums);
  return sums.value;
}

double BeamTemplate::photons(const Noise& noise) const noexcept {
  const kernels::CellsJob beam = job(noise);
  double share = 0;
  for (Index row = 0; row < beam.rows; ++row) {
    const double* const gain = beam.gain + row * beam.stride;
    const double* const along = in_planes_ ? beam.planes + row * beam.stride : beam.profile_x;
    share += (in_planes_ ? 1 : beam.profile_y[row]) *
             std::inner_product(gain, gain + beam.cols, along, 0.0);
  }
  return share * spot_.signal;
}

}  // namespace beamtrack::detail
