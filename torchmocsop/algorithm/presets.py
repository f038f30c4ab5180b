"""Presets: frozen sets of choices among the algorithm's components."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Preset:
    """A variant of MOCSOP. The defaults are the published algorithm.

    Attributes:
        name: What results and logs call it.
        winner_share: The part of the swarm that forms the winner pool.
        leaders: What ranks the winners: PV (Eq. 6), the L2 norm (Eq. 10) or the sum (Eq. 11) of the objectives.
        niching: What an occupied niche takes next: the best PV, or a random candidate as in NSGA-III.
        swarm_update: Whether the archive becomes the next swarm (Algorithm 3).
    """

    name: str
    winner_share: float = 0.1
    leaders: Literal["pv", "norm", "sum"] = "pv"
    niching: Literal["pv", "random"] = "pv"
    swarm_update: bool = True


PRESETS = {"paper": Preset(name="paper"), "adaptive": Preset(name="adaptive")}
DEFAULT_PRESET = "adaptive"
