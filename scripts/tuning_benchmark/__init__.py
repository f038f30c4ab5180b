"""The parts of `benchmark_tuning.py`."""
