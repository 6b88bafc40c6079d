#include "model/outline.hpp"

#include <algorithm>
#include <numbers>

#include "model/arithmetic.hpp"

namespace beamtrack::detail {
namespace {

/// The area that an edge sweeps about `origin`.
double swept(const Edge& edge, Point origin) noexcept {
  return cross(edge.middle - origin, edge.half) + 4.0 / 3 * cross(edge.bulge, edge.half);
}

}  // namespace

void add_arc(Loop& loop, double radius, double from, double to) {
  // Parabolas of the arcs' own area then stay within 2e-6 of the radius.
  constexpr double kLongestArc = std::numbers::pi / 16;
  const int edges = static_cast<int>(std::ceil((to - from) / kLongestArc - 1e-9));
  const double step = (to - from) / edges;
  const double bulge = radius * 0.375 * (step - std::sin(step)) / std::sin(step / 2);
  const auto towards = [&](double steps) {
    return Point{std::cos(from + steps * step), std::sin(from + steps * step)};
  };
  for (int i = 0; i < edges; ++i) {
    loop.push_back(
        Edge::between(radius * towards(i), radius * towards(i + 1), bulge * towards(i + 0.5)));
  }
}

Outline::Outline(std::span<const Loop> loops)
    : box_{{kInfinity, kInfinity}, {-kInfinity, -kInfinity}} {
  const Point origin = loops.front().front().middle;
  Point moment;
  for (const Loop& loop : loops) {
    add_run(loop);
    for (const Edge& edge : loop) {
      const double triangle = cross(edge.middle - origin, edge.half);
      const double cap = swept(edge, origin) - triangle;
      area_ += triangle + cap;
      moment = moment + (2 * triangle / 3 + cap) * (edge.middle - origin) + 0.4 * cap * edge.bulge;
      for (const Point at : {edge.at(0), edge.at(1)}) {
        box_ = {{std::min(box_.low.x, at.x), std::min(box_.low.y, at.y)},
                {std::max(box_.high.x, at.x), std::max(box_.high.y, at.y)}};
      }
    }
  }
  centroid_ = origin + (1 / area_) * moment;
}

void Outline::add_run(std::span<const Edge> run) {
  constexpr std::size_t kShortestRun = 5;
  if (run.size() < kShortestRun) {
    for (const Edge& edge : run) nodes_.push_back({edge, 0, nodes_.size() + 1});
    return;
  }
  Edge whole = Edge::between(run.front().at(-1), run.back().at(1));
  double area = 0;
  double radius = 0;
  for (const Edge& edge : run) {
    area += swept(edge, whole.middle);
    radius = std::max(radius, length(edge.middle - whole.middle) + length(edge.half));
  }
  // No parabola can stand for a run that nearly closes.
  const double chord = length(whole.half);
  const bool open = chord > radius / 2;
  if (open) whole.bulge = 0.75 * area / (chord * chord) * Point{whole.half.y, -whole.half.x};
  const std::size_t own = nodes_.size();
  if (open) nodes_.push_back({whole, std::max(radius, length(whole.bulge)), 0});
  add_run(run.first(run.size() / 2));
  add_run(run.subspan(run.size() / 2));
  if (open) nodes_[own].next = nodes_.size();
}

void Outline::normalise(double factor) noexcept {
  for (Node& node : nodes_) {
    const auto [middle, half, bulge] = node.edge;
    node.edge = {factor * (middle - centroid_), factor * half, factor * bulge};
    node.radius *= factor;
  }
  box_ = {factor * (box_.low - centroid_), factor * (box_.high - centroid_)};
  area_ *= factor * factor;
  centroid_ = {};
}

}  // namespace beamtrack::detail
