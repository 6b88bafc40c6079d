"$tools/ruff" check .
"$tools/ruff" format --check .
"$tools/mypy" --python-executable .venv/bin/python

git ls-files -z '*.cpp' '*.hpp' | xargs -0 "$tools/clang-format" --dry-run --Werror

configure lint -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DCMAKE_CXX_COMPILER=clang++ \
  -DBEAMTRACK_BUILD_BENCH=ON -DBEAMTRACK_BUILD_PYTHON=ON -DPython_EXECUTABLE="$tools/python"
git ls-files -z '*.cpp' |
  xargs -0 -n 1 -P "$(nproc)" "$tools/clang-tidy" --quiet -p "$work/lint"
