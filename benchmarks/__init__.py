"""Speed, memory and robustness, as ratios within one run. `python run.py benchmarks` runs them all."""
