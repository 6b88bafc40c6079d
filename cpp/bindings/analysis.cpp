#include "module.hpp"

namespace beamtrack::bindings {

void bind_analysis(py::module_ /*module*/) {}

}  // namespace beamtrack::bindings
