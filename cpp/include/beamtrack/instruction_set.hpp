#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace beamtrack {

/// The vector kernels that this CPU can run, from "baseline" up to the widest.
std::vector<std::string> instruction_sets();

/// The kernels that objects built from now on will use: the widest, unless
/// `use_instruction_set` or the environment variable BEAMTRACK_INSTRUCTION_SET names others.
std::string instruction_set();

/// Throws `std::invalid_argument` unless `name` is among `instruction_sets()`.
void use_instruction_set(std::string_view name);

}  // namespace beamtrack
