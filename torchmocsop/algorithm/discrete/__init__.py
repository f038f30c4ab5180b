"""Discrete variables: the grid of valid points, and keeping every batch on it and new."""
