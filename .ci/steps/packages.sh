# The oldest Python and NumPy get a repaired wheel, built from the sdist; the newest, a git URL.

# The supported Pythons on this machine, oldest first.
pythons() {
  local python
  shopt -s nullglob
  for python in "$(command -v python3)" /usr/bin/python3.?? \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python; do
    "$python" -c 'import ensurepip, sys
if sys.version_info >= (3, 10): print(sys.version.split()[0], sys.executable)' 2>/dev/null || true
  done | sort -V | cut -d ' ' -f 2-
}

# try_base_install VENV
try_base_install() (
  cd "$scratch"
  "$1/bin/beamtrack" demo
  "$1/bin/beamtrack" simulate --send "$root/LICENSE" --rate 1/2 --clock-offset 40ppm --jitter 0.1 -o tags.npz
  "$1/bin/beamtrack" receive tags.npz --data arrived.txt
  cmp "$root/LICENSE" arrived.txt
  rm tags.npz arrived.txt
  "$1/bin/python" -c 'import beamtrack as bt, numpy as np, tifffile
frames = bt.simulate(bt.DetectorArray.pixels((9, 9)), bt.Beam(1, 900, 50), 3, 5, frames=2, seed=0)
np.save("frames.npy", frames)
tifffile.imwrite("frames.tif", frames.astype("uint16"))'
  "$1/bin/beamtrack" locate frames.npy
  "$1/bin/beamtrack" locate frames.tif
)

mapfile -t found < <(pythons)
oldest=$scratch/oldest
newest=$scratch/newest
"${found[0]}" -m venv "$oldest"
"${found[-1]}" -m venv "$newest"

"$tools/python" -m build --sdist --outdir "$scratch/sdist" . >/dev/null
"$oldest/bin/pip" wheel --quiet --no-deps --wheel-dir "$scratch/built" "$scratch"/sdist/*.tar.gz \
  --config-settings cmake.define.BEAMTRACK_WARNINGS_AS_ERRORS=ON
PATH=$tools:$PATH auditwheel repair --wheel-dir "$scratch/repaired" "$scratch"/built/*.whl
wheel=$(echo "$scratch"/repaired/*.whl)
contents=$("$tools/python" -m zipfile --list "$wheel")
for file in py.typed _core/__init__.pyi THIRD_PARTY_NOTICES.md licenses/eigen.txt; do
  grep -q "$file" <<<"$contents" || { echo "The wheel lacks $file." >&2; exit 1; }
done

oldest_numpy=$(grep -o '"numpy>=[0-9.]*' pyproject.toml | sed 's/"numpy>=\(.*\)/numpy==\1.*/')
"$oldest/bin/pip" install --quiet "$wheel" "$oldest_numpy"
try_base_install "$oldest"
run_cpp_example embed -Dbeamtrack_DIR="$("$oldest/bin/python" -c 'import beamtrack; print(beamtrack.cmake_dir())')"
readers='astropy|h5py|hdf5plugin|imagecodecs|pillow|ptufile|tifffile'
mapfile -t oldest_readers < <(grep -oE "($readers)>=[0-9.]+" pyproject.toml | sed 's/>=/==/')
"$oldest/bin/pip" install --quiet "${wheel}[test]" "${oldest_readers[@]}" "$oldest_numpy"
# Without the long statistical tests of the C++ core, which no Python library's version bears on.
"$oldest/bin/pytest" --quiet -n auto --ignore=tests/test_{extremes,fits,shapes}.py \
  --ignore=tests/link/test_{few_photons,given_timing,honest_lock,learned_motion}.py \
  --ignore=tests/link/test_{clock_recovery,receiver_shapes,receiver_targets}.py

"$newest/bin/pip" install --quiet "beamtrack @ git+file://$root"
try_base_install "$newest"
"$newest/bin/pip" install --quiet "beamtrack[test]"
# Those that lean most on the version of Python and of the libraries.
"$newest/bin/pytest" --quiet -n auto tests/io tests/cli/test_cli_{locate,process}.py \
  tests/test_{exits,interface,model}.py

for platform in linux macos windows; do
  "$tools/cibuildwheel" --platform "$platform" --print-build-identifiers | xargs
done
