# Timings here mean nothing: this only keeps the benchmarks running.
BEAMTRACK_VENV=$root/.venv bench/run --quick --plot "$scratch/peers.png"
for script in scaling responses accuracy analysis receiver_speed receiver_targets \
  receiver_clock receiver_shapes coding codeword_errors chain commands; do
  .venv/bin/python "bench/$script.py" --quick
done
