file(GLOB sources CONFIGURE_DEPENDS */*.cpp)
list(FILTER sources EXCLUDE REGEX "kernels/kernels\\.cpp$")

add_library(beamtrack STATIC ${sources})
add_library(beamtrack::beamtrack ALIAS beamtrack)
beamtrack_set_options(beamtrack)
beamtrack_unite(beamtrack)
target_include_directories(beamtrack PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                           PRIVATE .)
# Include paths, not a link, so that users of the installed library need neither package.
target_include_directories(
  beamtrack SYSTEM PRIVATE $<TARGET_PROPERTY:Eigen3::Eigen,INTERFACE_INCLUDE_DIRECTORIES>
                           ${XSIMD_INCLUDE_DIR})
target_compile_definitions(beamtrack PRIVATE EIGEN_MPL2_ONLY)

# GCC would store a position's two halves and load them as one vector, which stalls every frame.
set_source_files_properties(
  model/simulator.cpp PROPERTIES COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-fno-tree-slp-vectorize>)

# Builds kernels.cpp for one instruction set.
function(beamtrack_add_kernels name)
  set(target beamtrack_${name})
  add_library(${target} OBJECT kernels/kernels.cpp)
  beamtrack_set_options(${target})
  target_include_directories(${target} PRIVATE .)
  target_include_directories(${target} SYSTEM PRIVATE ${XSIMD_INCLUDE_DIR})
  target_compile_definitions(${target} PRIVATE BEAMTRACK_KERNELS=${name}_kernels
                                               BEAMTRACK_KERNELS_NAME="${name}")
  target_compile_options(${target} PRIVATE ${ARGN} ${BEAMTRACK_KERNEL_FLAGS})
  if(NOT MSVC)
    # Optimised in every build type: a library function that is not inlined is shared with the
    # other instruction sets, and the linker may keep the widest copy.
    target_compile_options(${target} PRIVATE -O3 -ffp-contract=fast)
    # The kernels are long chains of dependent steps, which GCC interleaves only when asked.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fschedule-insns
                                             -fsched-pressure>)
  endif()
  target_sources(beamtrack PRIVATE $<TARGET_OBJECTS:${target}>)
endfunction()

include(CheckCXXSourceCompiles)
check_cxx_source_compiles(
  "#if !defined(__x86_64__) && !defined(_M_X64)
   #error
   #endif
   int main() {}" BEAMTRACK_X86)

beamtrack_add_kernels(baseline)
if(BEAMTRACK_X86)
  target_compile_definitions(beamtrack PRIVATE BEAMTRACK_X86)
  if(MSVC)
    beamtrack_add_kernels(avx2 /arch:AVX2)
    beamtrack_add_kernels(avx512 /arch:AVX512)
  else()
    beamtrack_add_kernels(avx2 -mavx2 -mfma)
    beamtrack_add_kernels(avx512 -mfma -mavx512f -mavx512cd -mavx512dq -mavx512bw -mavx512vl
                          -mprefer-vector-width=512)
    # GCC 12 reports the deliberately undefined vectors in its own AVX-512 header.
    target_compile_options(beamtrack_avx512 PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-uninitialized
                                                    -Wno-maybe-uninitialized>)
  endif()
endif()
