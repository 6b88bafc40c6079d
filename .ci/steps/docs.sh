PATH=$root/.venv/bin:$tools:$PATH CMAKE_GENERATOR=Ninja MPLBACKEND=agg \
  .venv/bin/pytest --quiet .ci/test_docs.py
.venv/bin/pytest --quiet --doctest-modules --pyargs beamtrack
