#include "model/spline_table.hpp"

#include <algorithm>
#include <array>
#include <sstream>
#include <stdexcept>

namespace beamtrack::detail {
namespace {

using kernels::kSplineTaps;

constexpr double kMostBytes = 0x1p28;
constexpr double kKnotsASigma = 3.5;
/// In sigmas: a tracker follows a beam this far off the array.
constexpr double kMargin = 3;
/// Intervals along a tile's side, and the knots that they need.
constexpr Index kTileIntervals = 16;
constexpr Index kTileKnots = kTileIntervals + kSplineTaps - 1;

/// Turns samples into coefficients: the inverse of the spline's own filter, to the fourth order.
constexpr std::array kPrefilter{1.0 / 36, -10.0 / 36, 54.0 / 36, -10.0 / 36, 1.0 / 36};
constexpr Index kApron = kPrefilter.size() / 2;

Index floor_of(double value) noexcept {
  const auto whole = static_cast<Index>(value);
  return whole - (static_cast<double>(whole) > value ? 1 : 0);
}

Index floor_divide(Index value, Index by) noexcept { return value / by - (value % by < 0 ? 1 : 0); }

Span overlap(Span a, Span b) noexcept {
  const Index first = std::max(a.first, b.first);
  return {first, std::max<Index>(std::min(a.end(), b.end()) - first, 0)};
}

/// The spline's weights at `t` of the way through an interval, and their two derivatives.
void set_weights(double t, double intervals_a_unit, double (&weights)[3][kSplineTaps]) noexcept {
  const double s = 1 - t;
  const double once = intervals_a_unit / 2;
  const double twice = intervals_a_unit * intervals_a_unit;
  const double values[3][kSplineTaps] = {
      {s * s * s * (1.0 / 6), 2.0 / 3 + t * t * (t / 2 - 1), 2.0 / 3 + s * s * (s / 2 - 1),
       t * t * t * (1.0 / 6)},
      {-once * s * s, once * t * (3 * t - 4), -once * s * (3 * s - 4), once * t * t},
      {twice * s, twice * (3 * t - 2), twice * (3 * s - 2), twice * t}};
  for (int order = 0; order < 3; ++order) std::ranges::copy(values[order], weights[order]);
}

}  // namespace

void require_table_size(double bytes) {
  if (bytes <= kMostBytes) return;
  std::ostringstream message;
  message.precision(3);
  message << "this beam on this array needs a table of at least " << bytes / 0x1p20
          << " MiB, and at most " << kMostBytes / 0x1p20
          << " MiB is allowed: its detail is too fine for the array's size";
  throw std::invalid_argument(message.str());
}

SplineTable::SplineTable(const ExactShares& shares) : cells_(&shares.cells()) {
  const Point finest = shares.traits().finest * shares.widths();
  const Point margin = shares.extent(kMargin * shares.traits().detail);
  const auto lay_axis = [](double length, double width, double beyond) {
    const double knots = std::ceil(kKnotsASigma / width);
    if (knots * length > kMostBytes) require_table_size(sizeof(double) * knots * knots * length);
    const auto outside = static_cast<Index>(std::min(beyond, length) * knots) + 1;
    const auto a_cell = static_cast<Index>(knots);
    return Axis{a_cell,
                (a_cell + kSplineTaps - 2) / a_cell,
                {-outside, static_cast<Index>(length * knots) + 1 + 2 * outside}};
  };
  x_ = lay_axis(cells_->width(), finest.x, margin.x);
  y_ = lay_axis(cells_->height(), finest.y, margin.y);
  if (cells_->is_grid()) {
    tabulate_grid(shares);
  } else {
    tabulate_tiles(shares);
  }
}

double SplineTable::Patch::at(Index x, Index y) const noexcept {
  if (!knots.x.holds(x) || !knots.y.holds(y)) return 0;
  return values[static_cast<std::size_t>((y - knots.y.first) * knots.x.count + x - knots.x.first)];
}

Window SplineTable::knots_within(Point centre, Box offsets, Window limits) const noexcept {
  const auto along = [](const Axis& axis, double low, double high, Span limit) {
    const auto knot = [&](double at) {
      return floor_of(std::clamp(at * static_cast<double>(axis.a_cell), -1e15, 1e15));
    };
    return overlap({knot(low), knot(high) - knot(low) + 2}, limit);
  };
  return {along(x_, centre.x + offsets.low.x, centre.x + offsets.high.x, limits.x),
          along(y_, centre.y + offsets.low.y, centre.y + offsets.high.y, limits.y)};
}

SplineTable::Patch SplineTable::fit(const ExactShares& shares, Index cell, Window knots) const {
  const Index across = knots.x.count + 2 * kApron;
  const Index down = knots.y.count + 2 * kApron;
  const auto position = [](const Axis& axis, Span span, Index i) {
    return static_cast<double>(span.first - kApron + i) / static_cast<double>(axis.a_cell);
  };
  const auto filter = [](const double* samples, Index stride) {
    double sum = 0;
    for (Index tap = 0; const double weight : kPrefilter) sum += weight * samples[tap++ * stride];
    return sum;
  };
  Buffer<double> line(across);
  Buffer<double> lines(down * knots.x.count);
  for (Index y = 0; y < down; ++y) {
    for (Index x = 0; x < across; ++x) {
      const Point beam{position(x_, knots.x, x), position(y_, knots.y, y)};
      line[x] = shares.at(cell, beam - cells_->centre_of(cell)).value;
    }
    for (Index x = 0; x < knots.x.count; ++x) lines[y * knots.x.count + x] = filter(&line[x], 1);
  }
  // Coefficients that are not negative give shares that are not.
  Patch patch{knots, {}};
  for (Index i = 0; i < knots.x.count * knots.y.count; ++i) {
    patch.values.push_back(std::max(filter(&lines[i], knots.x.count), 0.0));
  }
  return patch;
}

// A knot's coefficients are those of its place within a cell, as [place y][place x][row][col].
void SplineTable::tabulate_grid(const ExactShares& shares) {
  const auto needed = [](const Axis& axis, Index cells) {
    const Index back = (cells - 1) * axis.a_cell + 1;
    return Span{axis.covered.first - back, axis.covered.count + back + 2};
  };
  const Window knots =
      knots_within(cells_->centre_of(0), shares.offsets_within(0, shares.extent(shares.reach())),
                   {needed(x_, cells_->cols), needed(y_, cells_->rows)});
  // The taps of one position lie in several cells, and each must hold the window of all.
  const auto reached = [](const Axis& axis, Span span) {
    const Index first = -floor_divide(span.end() - 1, axis.a_cell) - axis.spread;
    return Span{first, -floor_divide(span.first, axis.a_cell) + axis.spread + 1 - first};
  };
  around_ = {reached(x_, knots.x), reached(y_, knots.y)};
  require_table_size(sizeof(double) * around_.area() * static_cast<double>(x_.a_cell * y_.a_cell));
  const Patch patch = fit(shares, 0, knots);
  coefficients_ = Buffer<double>(x_.a_cell * y_.a_cell * around_.x.count * around_.y.count);
  double* out = coefficients_.data();
  for (Index y = 0; y < y_.a_cell; ++y) {
    for (Index x = 0; x < x_.a_cell; ++x) {
      for (Index row = around_.y.first; row < around_.y.end(); ++row) {
        for (Index col = around_.x.first; col < around_.x.end(); ++col) {
          *out++ = patch.at(x - col * x_.a_cell, y - row * y_.a_cell);
        }
      }
    }
  }
}

void SplineTable::tabulate_tiles(const ExactShares& shares) {
  const Window all{{x_.covered.first - 1, x_.covered.count + kSplineTaps - 1},
                   {y_.covered.first - 1, y_.covered.count + kSplineTaps - 1}};
  const Window every_tile{{0, (x_.covered.count - 1) / kTileIntervals + 1},
                          {0, (y_.covered.count - 1) / kTileIntervals + 1}};
  const auto knots_of = [&, extent = shares.extent(shares.reach())](Index cell) {
    return knots_within(cells_->centre_of(cell), shares.offsets_within(cell, extent), all);
  };
  const auto tiles_of = [&](Window knots) {
    const auto along = [](Span span, Index origin, Span limit) {
      const Index first = floor_divide(span.first - origin - kTileKnots, kTileIntervals) + 1;
      return overlap({first, (span.end() - 1 - origin) / kTileIntervals + 1 - first}, limit);
    };
    return Window{along(knots.x, all.x.first, every_tile.x),
                  along(knots.y, all.y.first, every_tile.y)};
  };
  double entries = 0;
  for (Index cell = 0; cell < cells_->size; ++cell) entries += tiles_of(knots_of(cell)).area();
  entries *= kTileKnots * kTileKnots;
  require_table_size(sizeof(double) * entries + sizeof(Tile) * every_tile.area());

  tiles_across_ = every_tile.x.count;
  tiles_.resize(static_cast<std::size_t>(every_tile.area()));
  const auto each_tile = [&](Index cell, const auto& visit) {
    const Window own = tiles_of(knots_of(cell));
    for (Index y = own.y.first; y < own.y.end(); ++y) {
      for (Index x = own.x.first; x < own.x.end(); ++x) {
        visit(tiles_[static_cast<std::size_t>(y * tiles_across_ + x)],
              all.x.first + x * kTileIntervals, all.y.first + y * kTileIntervals);
      }
    }
  };
  for (Index cell = 0; cell < cells_->size; ++cell) {
    each_tile(cell, [&](Tile& tile, Index, Index) { tile.cells.push_back(cell); });
  }
  Index size = 0;
  for (Tile& tile : tiles_) {
    tile.first = size;
    size += std::ssize(tile.cells) * kTileKnots * kTileKnots;
  }
  coefficients_ = Buffer<double>(size);
  for (Index cell = 0; cell < cells_->size; ++cell) {
    const Patch patch = fit(shares, cell, knots_of(cell));
    each_tile(cell, [&](const Tile& tile, Index left, Index top) {
      const Index own =
          tile.first + (std::ranges::lower_bound(tile.cells, cell) - tile.cells.begin());
      for (Index i = 0; i < kTileKnots * kTileKnots; ++i) {
        coefficients_[own + i * std::ssize(tile.cells)] =
            patch.at(left + i % kTileKnots, top + i / kTileKnots);
      }
    });
  }
}

bool SplineTable::covers(Point position) const noexcept {
  const auto along = [](const Axis& axis, double at) {
    const double knots = at * static_cast<double>(axis.a_cell);
    return knots >= static_cast<double>(axis.covered.first) &&
           knots < static_cast<double>(axis.covered.end());
  };
  return along(x_, position.x) && along(y_, position.y);
}

void SplineTable::look_up(Point position, Point unit, Lookup& found) const noexcept {
  const auto interval = [](const Axis& axis, double at, double step, auto& weights) {
    const auto a_cell = static_cast<double>(axis.a_cell);
    const Index knot = floor_of(at * a_cell);
    set_weights(at * a_cell - static_cast<double>(knot), step * a_cell, weights);
    return knot;
  };
  const Index x = interval(x_, position.x, unit.x, found.job.weights_x);
  const Index y = interval(y_, position.y, unit.y, found.job.weights_y);
  if (cells_->is_grid()) {
    find_in_grid(x, y, found);
  } else {
    find_in_tiles(x, y, found);
  }
}

void SplineTable::find_in_grid(Index x, Index y, Lookup& found) const noexcept {
  const auto along = [](const Axis& axis, Index knot, Span around, Index cells, Index place_stride,
                        Index cell_stride, Index(&offsets)[kSplineTaps]) {
    Index cell = floor_divide(knot - 1, axis.a_cell);
    Index place = knot - 1 - cell * axis.a_cell;
    const Span span =
        overlap({cell + around.first + axis.spread, around.count - axis.spread}, {0, cells});
    for (Index& offset : offsets) {
      offset = place * place_stride + (span.first - cell - around.first) * cell_stride;
      if (++place < axis.a_cell) continue;
      place = 0;
      ++cell;
    }
    return span.count > 0 ? span : Span{};
  };
  kernels::SplineJob& job = found.job;
  const Index block = around_.x.count * around_.y.count;
  found.window = {
      along(x_, x, around_.x, cells_->cols, block, 1, job.offsets_x),
      along(y_, y, around_.y, cells_->rows, x_.a_cell * block, around_.x.count, job.offsets_y)};
  found.cells = {};
  job.coefficients = coefficients_.data();
  job.stride = around_.x.count;
  job.rows = found.window.y.count;
  job.cols = found.window.x.count;
}

void SplineTable::find_in_tiles(Index x, Index y, Lookup& found) const noexcept {
  x -= x_.covered.first;
  y -= y_.covered.first;
  const Tile& tile =
      tiles_[static_cast<std::size_t>(y / kTileIntervals * tiles_across_ + x / kTileIntervals)];
  const Index count = std::ssize(tile.cells);
  kernels::SplineJob& job = found.job;
  for (Index tap = 0; tap < kSplineTaps; ++tap) {
    job.offsets_x[tap] = (x % kTileIntervals + tap) * count;
    job.offsets_y[tap] = (y % kTileIntervals + tap) * count * kTileKnots;
  }
  found.window =
      count > 0 ? Window::spanning(*cells_, tile.cells.front(), tile.cells.back()) : Window{};
  found.cells = tile.cells;
  job.coefficients = coefficients_.data() + tile.first;
  job.stride = 0;
  job.rows = 1;
  job.cols = count;
}

}  // namespace beamtrack::detail
