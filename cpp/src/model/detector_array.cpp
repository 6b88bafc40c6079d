#include <algorithm>
#include <cmath>
#include <string>

#include "beamtrack/model.hpp"
#include "model/cells.hpp"
#include "model/require.hpp"

namespace beamtrack {
namespace detail {
namespace {

template <class T>
Buffer<T> expand(std::string_view name, const std::vector<T>& map, Index size, T fallback) {
  require(map.size() <= 1 || std::ssize(map) == size, std::string(name) + "'s size",
          "1 or the number of cells", map.size());
  Buffer<T> values(size, map.empty() ? fallback : map.front());
  std::ranges::copy(map, values.begin());
  return values;
}

void apply_mask(Cells& cells) {
  for (Index cell = 0; cell < cells.size; ++cell) {
    if (cells.mask[cell] != 0) {
      cells.mask[cell] = 1;
      cells.live[cell] = cells.gain[cell] = cells.dark[cell] = 0;
      continue;
    }
    require_non_negative("efficiency", cells.gain[cell]);
    require_non_negative("dark", cells.dark[cell]);
    ++cells.unmasked;
    cells.total_gain += cells.gain[cell];
    cells.total_dark += cells.dark[cell];
    cells.largest_gain = std::max(cells.largest_gain, cells.gain[cell]);
  }
  if (cells.unmasked == 0) throw std::invalid_argument("mask must leave at least one cell");
  require(cells.total_gain > 0, "efficiency", "positive in at least one unmasked cell", "all 0");
}

}  // namespace

const Cells& cells_of(const DetectorArray& array) noexcept { return *array.cells_; }

Spot Cells::spot_of(const Beam& beam) const noexcept {
  // Beyond these a beam is a point or a flood, and the ratio could leave the range of a double.
  const auto in_cells = [&](double sigma) { return std::clamp(sigma / pitch, 1e-300, 1e300); };
  return {width() / 2,
          height() / 2,
          beam.signal(),
          beam.background() / static_cast<double>(size),
          in_cells(beam.sigma().x),
          in_cells(beam.sigma().y)};
}

}  // namespace detail

DetectorArray::DetectorArray(std::size_t rows, std::size_t cols, const ArrayOptions& options) {
  using detail::require;
  require(rows > 0 && cols > 0 && rows <= kMaxCells / cols, "shape",
          "at least 1x1 and at most " + std::to_string(kMaxCells) + " cells",
          std::to_string(rows) + "x" + std::to_string(cols));
  detail::require_positive("pitch", options.pitch);
  for (const double coordinate : {options.center.x, options.center.y}) {
    require(std::isfinite(coordinate), "center", "finite", coordinate);
    const double extent = options.pitch * static_cast<double>(std::max(rows, cols));
    require(std::isfinite(std::abs(coordinate) + extent), "pitch",
            "small enough for the array's edges to be finite", options.pitch);
  }
  require(options.fill > 0 && options.fill <= 1, "fill", "above 0 and at most 1", options.fill);

  auto cells = std::make_shared<detail::Cells>();
  cells->rows = static_cast<detail::Index>(rows);
  cells->cols = static_cast<detail::Index>(cols);
  cells->size = cells->rows * cells->cols;
  cells->pitch = options.pitch;
  cells->center = options.center;
  cells->fill = options.fill;
  cells->half_width = std::sqrt(options.fill) / 2;
  cells->gain = detail::expand("efficiency", options.efficiency, cells->size, 1.0);
  cells->dark = detail::expand("dark", options.dark, cells->size, 0.0);
  cells->mask = detail::expand("mask", options.mask, cells->size, std::uint8_t{0});
  cells->live = detail::Buffer<double>(cells->size, 1.0);
  detail::apply_mask(*cells);
  cells_ = std::move(cells);
}

std::size_t DetectorArray::rows() const noexcept { return static_cast<std::size_t>(cells_->rows); }
std::size_t DetectorArray::cols() const noexcept { return static_cast<std::size_t>(cells_->cols); }
std::size_t DetectorArray::size() const noexcept { return static_cast<std::size_t>(cells_->size); }
double DetectorArray::pitch() const noexcept { return cells_->pitch; }
Point DetectorArray::center() const noexcept { return cells_->center; }
double DetectorArray::fill() const noexcept { return cells_->fill; }

std::span<const double> DetectorArray::efficiency() const noexcept {
  return {cells_->gain.data(), size()};
}

std::span<const double> DetectorArray::dark() const noexcept {
  return {cells_->dark.data(), size()};
}

std::span<const std::uint8_t> DetectorArray::mask() const noexcept {
  return {cells_->mask.data(), size()};
}

}  // namespace beamtrack
