"""The parts of the benchmark scripts and of `reproduce_paper.py`."""
