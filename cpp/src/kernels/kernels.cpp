// Compiled once for each instruction set, which BEAMTRACK_KERNELS and BEAMTRACK_KERNELS_NAME name.
#include "kernels/kernels.hpp"

#include "kernels/cell_sums.hpp"
#include "kernels/coding.hpp"
#include "kernels/frame.hpp"
#include "kernels/link.hpp"
#include "kernels/poisson.hpp"
#include "kernels/profile.hpp"
#include "kernels/scan.hpp"
#include "kernels/tile.hpp"

namespace beamtrack::kernels {

const Kernels& BEAMTRACK_KERNELS() {
  static constexpr Kernels kTable{
      .name = BEAMTRACK_KERNELS_NAME,
      .load_frame = {load_frame<std::uint8_t>, load_frame<std::uint16_t>, load_frame<std::uint32_t>,
                     load_frame<std::uint64_t>, load_frame<std::int8_t>, load_frame<std::int16_t>,
                     load_frame<std::int32_t>, load_frame<std::int64_t>, load_frame<float>,
                     load_frame<double>},
      .first_moments = {first_moments<std::uint8_t>, first_moments<std::uint16_t>,
                        first_moments<std::uint32_t>, first_moments<std::uint64_t>,
                        first_moments<std::int8_t>, first_moments<std::int16_t>,
                        first_moments<std::int32_t>, first_moments<std::int64_t>,
                        first_moments<float>, first_moments<double>},
      .dot = dot,
      .profile = profile,
      .profiles = profiles,
      .series_profiles = series_profiles,
      .tile_profile = tile_profile,
      .spline_planes = {spline_planes<false>, spline_planes<true>},
      .sum_cells =
          {
              {sum_cells<kPoisson, kNone>, sum_cells<kPoisson, kPosition>,
               sum_cells<kPoisson, kAll>},
              {sum_cells<kSquares, kNone>, sum_cells<kSquares, kPosition>,
               sum_cells<kSquares, kAll>},
              {nullptr, sum_cells<kFisher, kPosition>, sum_cells<kFisher, kAll>},
              {nullptr, sum_cells<kSquaresSlope, kPosition>, sum_cells<kSquaresSlope, kAll>},
              {nullptr, sum_cells<kSquaresVariance, kPosition>, sum_cells<kSquaresVariance, kAll>},
              {nullptr, sum_cells<kPoissonSlope, kPosition>, nullptr},
              {nullptr, sum_cells<kPoissonFisher, kPosition>, sum_cells<kPoissonFisher, kAll>},
          },
      .rough_sums = {rough_sums<kPoisson, kNone>, rough_sums<kPoisson, kPosition>,
                     rough_sums<kPoisson, kAll>},
      .rough_slopes = rough_sums<kPoissonSlope, kPosition>,
      .means = means,
      .tile = {tile<kCrossed>, tile<kPaired>},
      .exp = exp_all,
      .residuals = residuals,
      .scan = scan,
      .stamp_scan = stamp_scan,
      .find_peaks = find_peaks,
      .draw_small_poisson = draw_small_poisson,
      .coding = &kCodingKernels,
      .link = &kLinkKernels,
  };
  return kTable;
}

}  // namespace beamtrack::kernels
