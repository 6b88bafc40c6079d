# Clang, since GCC takes many minutes to instrument the kernels. Its runtimes need `setarch -R`
# where addresses are much randomised.
sanitize() {
  build_and_test "sanitize-$1" -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=None \
    -DCMAKE_TEST_LAUNCHER="setarch;-R" -DCMAKE_EXE_LINKER_FLAGS="${3-}" \
    -DCMAKE_CXX_FLAGS="-O1 -g1 -D_GLIBCXX_ASSERTIONS -fsanitize=$2 -fno-sanitize-recover=all"
}

sanitize memory address,undefined
# The tests count allocations with an operator new of their own.
sanitize threads thread -fno-sanitize-link-c++-runtime
