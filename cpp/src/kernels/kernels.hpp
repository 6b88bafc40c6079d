// The boundary between ordinary code and the vector kernels. Only plain data crosses it: an
// inline function shared by both sides could carry wide instructions into the baseline build.
#pragma once

#include <cstddef>
#include <cstdint>

namespace beamtrack::kernels {

using Index = std::ptrdiff_t;

/// Kernels read and write whole vectors, so their buffers have this many spare entries.
constexpr Index kSpare = 16;

// ---- Frames ----

constexpr int kCountTypes = 10;

struct FrameJob {
  const void* counts;
  Index size;
  const double* live;     ///< 1 for an unmasked cell, 0 for a masked or spare one.
  double* frame;          ///< For `load_frame`: receives the counts, with 0 under the mask.
  const double* lever_x;  ///< For `first_moments`.
  const double* lever_y;
};

struct FrameTotals {
  double sum;  ///< NaN if a count is NaN or negative.
  double largest;
};

struct FrameMoments {
  double sum;  ///< Likewise.
  double x;    ///< Σ count × lever.
  double y;
};

// ---- The beam's profile along one axis ----

/// Rows of a profile: a cell's share of the beam, and its derivatives with respect to the beam's
/// centre, in sigmas, and the log of its width.
enum ProfileRow : std::uint8_t {
  kShare,
  kByCentre,
  kByCentreTwice,  ///< Equally the derivative by the log width.
  kByCentreAndWidth,
  kByWidthTwice,
  kProfileRows,
};

struct ProfileJob {
  double first_offset;  ///< From the beam's centre to the first cell's centre, in cells.
  double half_width;    ///< Of a cell's active part.
  double per_sigma;
  double cutoff;  ///< In sigmas; the beam is taken as zero beyond.
  Index count;
  int rows;
  double* profile;
  Index stride;
};

constexpr int kSeriesTerms = 9;

/// A profile from its Taylor series about a nearby centre.
struct SeriesJob {
  const double* terms;  ///< [term][cell]
  Index term_stride;
  double shift;  ///< From that centre to the beam's, in sigmas.
  Index count;
  double* profile;
};

// ---- Shares that are not separable ----

/// A cell's share and its derivatives, in the units of `Parameter`. The last three planes hold
/// either second derivatives or those by the shape.
enum Plane : std::uint8_t {
  kValue,
  kByX,
  kByY,
  kByXX,
  kByXY,
  kByYY,
  kPlanes,
  kBySigmaX = kByXX,  ///< Followed by those by `kSigmaY` and `kAngle`.
};

enum PlaneSet : std::uint8_t { kSlopesOnly, kWithBends, kWithShape };

constexpr int kSplineTaps = 4;

/// Planes from bicubic splines. A tap's coefficients are a rectangle of cells.
struct SplineJob {
  const double* coefficients;
  Index offsets_x[kSplineTaps];
  Index offsets_y[kSplineTaps];
  double weights_x[3][kSplineTaps];  ///< [order of the derivative][tap]
  double weights_y[3][kSplineTaps];
  Index stride;
  Index rows;
  Index cols;
  double* planes;
  Index row_stride;
  Index plane_stride;
};

// ---- Sums over the cells ----

/// Positions are in sigmas, signal and widths in logs, background in photons a cell, and the angle
/// in radians.
enum Parameter : std::uint8_t {
  kX,
  kY,
  kSignal,
  kBackground,
  kSigmaX,
  kSigmaY,
  kAngle,
  kParameters,
  kUprightParameters = kAngle,
};

/// With counts z, means m and means n under the reference background alone:
enum Loss : std::uint8_t {
  kPoisson,          ///< value Σ z log(m/n) − (m − n)
  kSquares,          ///< value ½ Σ (z − n)² − (z − m)²
  kFisher,           ///< misfit Σ (z − m)²/m, curvature Σ ∇m ∇mᵀ/m
  kSquaresSlope,     ///< curvature Σ ∇m ∇mᵀ
  kSquaresVariance,  ///< curvature Σ m ∇m ∇mᵀ
  kPoissonSlope,     ///< the derivatives of `kPoisson`, without the logs of its value
  kPoissonFisher,    ///< `kFisher`, with the value of `kPoisson`
  kLosses,
};

enum Derivatives : std::uint8_t { kNone, kPosition, kAll, kDerivativeSets };

/// A rectangle of cells; each pointer is at its first cell.
template <class Real>
struct CellsJobOf {
  const Real* counts;
  const Real* gain;
  const Real* dark;
  Index stride;
  Index rows;
  Index cols;
  const Real* profile_x;
  const Real* profile_y;
  Index profile_stride;
  Real signal;
  Real background;
  Real reference_background;
  Real floor;  ///< Added to every mean, to keep it positive.
  /// If not null, these replace the profiles, and lie `profile_stride` apart. Second derivatives
  /// that they lack are left out of the curvature, as in the Gauss-Newton method.
  const Real* planes;
  PlaneSet plane_set;
};

using CellsJob = CellsJobOf<double>;

/// In sigmas: where a beam is cut off in single precision.
constexpr float kRoughReach = 7.5F;

struct RoughAxis {
  float first_cell;  ///< Counted from the one that holds the beam's centre.
  float offset;      ///< From the beam's centre to that cell's, in cells.
  float per_sigma;
  float* profile;
};

/// The Poisson sums in single precision. The kernel first lays the profiles.
struct RoughJob {
  CellsJobOf<float> cells;
  RoughAxis x;
  RoughAxis y;
  float half_width;
};

struct CellSums {
  double value;
  double misfit;
  double gradient[kParameters];
  double curvature[kParameters][kParameters];  ///< Minus the Hessian.
};

/// The log-likelihood ratio is also taken on tiles of this many positions a side.
constexpr Index kTileSide = 8;

enum TileLayout : std::uint8_t {
  kCrossed,  ///< Every x with every y. Profiles are [cell][kTileSide], and ratios [y][x].
  kPaired,   ///< Any positions. Profiles are such tables, `profile_stride` apart, one a line.
  kTileLayouts,
};

// ---- The separable scan ----

constexpr Index kBlockWidth = 16;  ///< Candidates along x that share a band.
constexpr Index kBlockHeight = 8;  ///< Candidates along y that share a band.

/// The cells that a block of candidates sees, and where its weights start.
struct Band {
  Index first;
  Index count;
  Index weights;
};

struct ResidualJob {
  const double* counts;
  const double* gain;
  const double* dark;
  double background;
  Index size;
  int terms;
  const float* slopes;  ///< [term][plane_stride]
  float* planes;        ///< Likewise; receives slope × (count − noise).
  Index plane_stride;
};

struct ScanJob {
  const float* planes;  ///< [term][row][col], with rows rounded up to `kBlockHeight`.
  Index plane_stride;
  int terms;
  Index rows;
  Index cols;
  const Band* bands_x;
  Index blocks_x;
  const float* weights_x;  ///< [term][col][kBlockWidth] a band.
  const Band* bands_y;
  Index blocks_y;
  const float* weights_y;  ///< [row][term][kBlockHeight] a band.
  float* partial;          ///< [row][term][kBlockWidth]
  const float* scale;      ///< Laid out as `scores`; may be null.
  const float* bias;       ///< Laid out as `scores`; −∞ off the grid.
  float* scores;
  Index score_stride;
};

/// A scan by stamps takes candidates in blocks of this size.
constexpr Index kStampBlockWidth = 8;
constexpr Index kStampBlockHeight = 6;

/// One cell's part in the scores of a block of candidates.
struct StampPart {
  std::int32_t value;    ///< Into the values that are filtered.
  std::int32_t weights;  ///< Into the weights, at the block's first candidate.
};

struct StampJob {
  const float* values;
  const StampPart* parts;
  const Index* block_ends;  ///< Into the parts, for the blocks row by row.
  Index blocks_x;
  Index blocks_y;
  const float* weights;
  Index weight_stride;
  const float* scale;  ///< These four as in `ScanJob`.
  const float* bias;
  float* scores;
  Index score_stride;
};

struct Peak {
  float score;
  std::int32_t index;  ///< Into the scores.
};

struct PeakJob {
  const float* scores;  ///< Bordered by −∞.
  Index stride;
  Index rows;
  Index blocks;
  float cutoff;
  Peak* peaks;  ///< Receives the best local maxima at or above the cutoff, best first.
  int capacity;
};

// ---- Random numbers ----

/// Poisson means below this are drawn by the kernel; the others are left to the caller.
constexpr double kLargeMean = 40;
/// The kernel draws only the leading bits of each cell's uniform number.
constexpr int kDrawBits = 23;

struct CodingKernels;
struct LinkKernels;

struct Kernels {
  const char* name;
  FrameTotals (*load_frame[kCountTypes])(const FrameJob&);
  FrameMoments (*first_moments[kCountTypes])(const FrameJob&);
  double (*dot)(const double* left, const double* right, Index size);
  void (*profile)(const ProfileJob&);
  /// Two at once, which hides their latency.
  void (*profiles)(const ProfileJob&, const ProfileJob&);
  /// Likewise, up to `kByCentreTwice` if `stride` is not 0.
  void (*series_profiles)(const SeriesJob&, const SeriesJob&, Index stride);
  /// The shares, as [cell][kTileSide], of beams that lie `shifts` further along.
  void (*tile_profile)(const ProfileJob&, const double* shifts);
  /// The share alone, or all the planes.
  void (*spline_planes[2])(const SplineJob&);
  void (*sum_cells[kLosses][kDerivativeSets])(const CellsJob&, CellSums&);
  void (*rough_sums[kDerivativeSets])(const RoughJob&, CellSums&);
  void (*rough_slopes)(const RoughJob&, CellSums&);
  void (*means)(const CellsJob&, double* means);
  void (*tile[kTileLayouts])(const CellsJob&, double* ratios);
  void (*exp)(double* values, Index size);
  void (*residuals)(const ResidualJob&);
  /// Returns the highest score.
  float (*scan)(const ScanJob&);
  float (*stamp_scan)(const StampJob&);
  int (*find_peaks)(const PeakJob&);
  /// False if it has left any cell to the caller, as −1 less the bits of its draw.
  bool (*draw_small_poisson)(const double* means, Index size, std::uint64_t key,
                             std::int64_t* counts);
  const CodingKernels* coding;
  const LinkKernels* link;
};

/// The kernels now in force. Objects keep the ones that they were built with.
const Kernels& active();

}  // namespace beamtrack::kernels
