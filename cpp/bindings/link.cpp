#include "module.hpp"

namespace beamtrack::bindings {

void bind_link(py::module_ /*module*/) {}

}  // namespace beamtrack::bindings
