#include "estimators/method.hpp"
#include "model/random.hpp"

namespace beamtrack {
namespace detail {
namespace {

class MaxCountMethod final : public MethodOf<MaxCountMethod> {
 public:
  MaxCountMethod(const DetectorArray& array, std::uint64_t seed)
      : MethodOf(array), frame_(cells()), tied_(cells().size), seed_(seed) {}

  Fix locate(const Counts& counts, std::uint64_t number) noexcept override {
    if (!frame_.load(counts)) return {};
    const Cells& grid = cells();
    Index ties = 0;
    for (Index cell = 0; cell < grid.size; ++cell) {
      if (frame_.counts()[cell] == frame_.largest() && grid.mask[cell] == 0) tied_[ties++] = cell;
    }
    // Taking the first of the tied cells would pull the estimate towards one corner.
    const Index pick = ties > 1 ? Random(seed_, Purpose::TieBreak, number).below(ties) : 0;
    return fix_at(grid, grid.centre_of(tied_[pick]), frame_.empty() ? Status::Empty : Status::Ok);
  }

 private:
  Frame frame_;
  Buffer<Index> tied_;
  std::uint64_t seed_;
};

}  // namespace
}  // namespace detail

MaxCount::MaxCount(const DetectorArray& array, const MaxCountOptions& options)
    : Estimator(std::make_unique<detail::MaxCountMethod>(array, options.seed)) {}

}  // namespace beamtrack
