"""The parts of `benchmark_constraints.py`."""
