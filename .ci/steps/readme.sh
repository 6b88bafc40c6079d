# Runs the README's two commands word for word. They leave the .venv that later steps use.
mapfile -t commands < <(grep '^python3 -m venv' README.md)
[[ ${#commands[@]} -eq 2 ]] || { echo "The README should have two commands." >&2; exit 1; }
for command in "${commands[@]}"; do
  echo "$ $command"
  PIP_QUIET=1 bash -c "$command"
done
