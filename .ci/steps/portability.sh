build_and_test clang -DCMAKE_CXX_COMPILER=clang++ \
  -DBEAMTRACK_BUILD_PYTHON=ON -DPython_EXECUTABLE="$tools/python"

# A CPU without AVX. A Debug build inlines least, so it is the likeliest to leak wide instructions.
build_and_test nehalem -DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_FLAGS_DEBUG=-Og \
  -DCMAKE_TEST_LAUNCHER="qemu-x86_64;-cpu;Nehalem"

# The linker keeps one copy of a weak function, which could be the one with wide instructions.
for build in gcc clang nehalem; do
  if find "$work/$build" -path '*beamtrack_avx*' -name '*.o' -exec nm -C --defined-only {} + |
    grep ' W '; then
    echo "The wide kernels of the $build build share these functions with other code." >&2
    exit 1
  fi
done

build_and_test aarch64 -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
  -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_CROSSCOMPILING_EMULATOR="qemu-aarch64;-L;/usr/aarch64-linux-gnu"
