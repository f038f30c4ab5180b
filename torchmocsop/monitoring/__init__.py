"""Observers of a run: quality figures, plots, TensorBoard events and the progress bar.

Nothing is imported here, so that matplotlib, TensorBoard and tqdm load only when their module is used.
"""
