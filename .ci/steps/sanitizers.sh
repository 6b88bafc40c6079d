# Clang, since GCC takes many minutes to instrument the kernels. Its runtimes need `setarch -R`
# where addresses are much randomised.
for sanitizers in address,undefined thread; do
  build_and_test "sanitize-${sanitizers%,*}" -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=None \
    -DCMAKE_TEST_LAUNCHER="setarch;-R" \
    -DCMAKE_CXX_FLAGS="-O1 -g1 -D_GLIBCXX_ASSERTIONS -fsanitize=$sanitizers -fno-sanitize-recover=all"
done
