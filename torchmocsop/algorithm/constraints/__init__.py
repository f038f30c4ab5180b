"""Constraint handling beyond "feasible first": units, a relaxed archive, and equalities."""
