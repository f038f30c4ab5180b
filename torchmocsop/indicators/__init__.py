"""Quality measures for a set of objective vectors.

Every function takes tensors on any device, arrays or lists, computes in float64 on the CPU and returns a float.
A row of `f` that holds a NaN or an infinity counts as a failed evaluation and is left out. With no rows left,
distances are infinite and volumes are 0. Fronts and reference points must be finite.
"""

from torchmocsop.indicators.distance import igd, igd_plus
from torchmocsop.indicators.volume import estimate_hypervolume, hypervolume, normalized_hypervolume

__all__ = ["estimate_hypervolume", "hypervolume", "igd", "igd_plus", "normalized_hypervolume"]
