#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace beamtrack {

class DetectorArray;

namespace detail {
struct Cells;
const Cells& cells_of(const DetectorArray& array) noexcept;
}  // namespace detail

/// A position in the unit of the pitch: x along the columns, y along the rows.
struct Point {
  double x = 0;
  double y = 0;
};

/// A symmetric 2×2 covariance of a position.
struct Covariance {
  double xx = 0;
  double xy = 0;
  double yy = 0;
};

/// Each map is empty, holds one value for all cells, or one a cell in row-major order.
struct ArrayOptions {
  double pitch = 1;
  Point center{};                    ///< Where the array's middle lies.
  double fill = 1;                   ///< Active share of a cell's area, a centred square.
  std::vector<double> efficiency{};  ///< 1 if empty.
  std::vector<double> dark{};        ///< Mean counts an observation; 0 if empty.
  std::vector<std::uint8_t> mask{};  ///< Non-zero cells are ignored.
};

/// A grid of photon-counting cells. Immutable, and cheap to copy.
class DetectorArray {
 public:
  static constexpr std::size_t kMaxCells = std::size_t{1} << 24U;

  /// Throws `std::invalid_argument`, naming the argument at fault.
  DetectorArray(std::size_t rows, std::size_t cols, const ArrayOptions& options = {});

  [[nodiscard]] std::size_t rows() const noexcept;
  [[nodiscard]] std::size_t cols() const noexcept;
  [[nodiscard]] std::size_t size() const noexcept;
  [[nodiscard]] double pitch() const noexcept;
  [[nodiscard]] Point center() const noexcept;
  [[nodiscard]] double fill() const noexcept;
  /// One entry a cell. Efficiency and dark are 0 under the mask.
  [[nodiscard]] std::span<const double> efficiency() const noexcept;
  [[nodiscard]] std::span<const double> dark() const noexcept;
  [[nodiscard]] std::span<const std::uint8_t> mask() const noexcept;

 private:
  friend const detail::Cells& detail::cells_of(const DetectorArray& array) noexcept;
  std::shared_ptr<const detail::Cells> cells_;
};

/// A beam's standard deviation on each axis. One number converts to a round beam.
struct Sigma {
  Sigma(double both) noexcept : x(both), y(both) {}
  Sigma(double along_x, double along_y) noexcept : x(along_x), y(along_y) {}
  double x;
  double y;
};

/// A Gaussian beam on an even background, in mean photons an observation.
class Beam {
 public:
  /// `signal` is the whole beam, `background` the total over the array.
  /// Throws `std::invalid_argument`, naming the argument at fault.
  Beam(Sigma sigma, double signal, double background);

  [[nodiscard]] Sigma sigma() const noexcept { return sigma_; }
  [[nodiscard]] double signal() const noexcept { return signal_; }
  [[nodiscard]] double background() const noexcept { return background_; }

 private:
  Sigma sigma_;
  double signal_;
  double background_;
};

/// What is unknown beside the position. `sigma` is one factor on both widths, and excludes
/// `sigma_x` and `sigma_y`.
struct FreeParameters {
  bool signal = false;
  bool background = false;
  bool sigma = false;
  bool sigma_x = false;
  bool sigma_y = false;
};

/// Gives the mean counts of a frame, or draws a frame. Use one copy a thread.
class Simulator {
 public:
  /// The largest mean count of a cell that can be drawn.
  static constexpr double kMaxMean = 1e15;

  Simulator(const DetectorArray& array, const Beam& beam, std::uint64_t seed = 0);
  Simulator(const Simulator& other);
  Simulator& operator=(const Simulator& other);
  ~Simulator();

  /// Writes `efficiency * (signal * share + background / cells) + dark` for each cell.
  /// False, with nothing written, if `position` is not finite or `means` is not a frame long.
  bool expected_counts(Point position, std::span<double> means) noexcept;

  /// Draws exact Poisson counts, which depend only on the seed, `frame` and the means.
  /// False as for `expected_counts`, and if a mean exceeds `kMaxMean`.
  bool draw(Point position, std::uint64_t frame, std::span<std::int64_t> counts) noexcept;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

/// Mean photons counted from `power` watts at `wavelength` metres in `slot_time` seconds.
double photons_from_power(double power, double wavelength, double slot_time, double efficiency = 1);

/// Sigma, `distance` from a waist whose 1/e² radius is `waist`. All in one unit of length.
double sigma_from_waist(double waist, double distance, double wavelength);

}  // namespace beamtrack
