"""Dominance, fronts and probability values."""
