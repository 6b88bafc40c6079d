#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <stdexcept>

#include "beamtrack/instruction_set.hpp"
#include "kernels/kernels.hpp"

#if defined(BEAMTRACK_X86) && defined(_MSC_VER)
#include <xsimd/xsimd.hpp>
#endif

namespace beamtrack {
namespace kernels {

const Kernels& baseline_kernels();
const Kernels& avx2_kernels();
const Kernels& avx512_kernels();

namespace {

std::vector<const Kernels*> supported() {
  std::vector<const Kernels*> sets{&baseline_kernels()};
#ifdef BEAMTRACK_X86
#ifdef _MSC_VER
  const auto cpu = xsimd::available_architectures();
  const bool avx2 = cpu.fma3_avx2;
  const bool avx512 = cpu.avx512cd && cpu.avx512dq && cpu.avx512bw;
#else
  __builtin_cpu_init();
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") &&
                      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
                      __builtin_cpu_supports("avx512vl");
#endif
  if (avx2) sets.push_back(&avx2_kernels());
  if (avx2 && avx512) sets.push_back(&avx512_kernels());
#endif
  return sets;
}

const Kernels& named(std::string_view name, const std::string& source) {
  std::string choices;
  for (const Kernels* set : supported()) {
    if (name == set->name) return *set;
    choices += (choices.empty() ? "" : ", ") + std::string(set->name);
  }
  throw std::invalid_argument(source + " is '" + std::string(name) + "', but this CPU runs only " +
                              choices);
}

const Kernels& preferred() {
  constexpr const char* kVariable = "BEAMTRACK_INSTRUCTION_SET";
  const char* name = std::getenv(kVariable);
  return name != nullptr && *name != '\0' ? named(name, kVariable) : *supported().back();
}

std::atomic<const Kernels*> chosen{nullptr};

}  // namespace

const Kernels& active() {
  if (const Kernels* set = chosen.load()) return *set;
  static const Kernels& fallback = preferred();
  return fallback;
}

}  // namespace kernels

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const kernels::Kernels* set : kernels::supported()) names.emplace_back(set->name);
  return names;
}

std::string instruction_set() { return kernels::active().name; }

void use_instruction_set(std::string_view name) {
  kernels::chosen = &kernels::named(name, "the instruction set");
}

}  // namespace beamtrack
