"""Presets: frozen sets of choices among the algorithm's components."""

from dataclasses import dataclass
from typing import Literal, get_args, get_origin, get_type_hints

from torchmocsop.algorithm.operators.base import operator_named


@dataclass(frozen=True, kw_only=True)
class Preset:
    """A variant of MOCSOP. The defaults are the published algorithm; `docs/algorithm.md` explains the other choices.

    Attributes:
        name: What results and logs call it.
        winner_share: The part of the swarm that forms the winner pool.
        leaders: What ranks the winners: PV (Eq. 6), the L2 norm (Eq. 10) or the sum (Eq. 11) of the objectives.
        swarm_update: Whether the archive becomes the next swarm (Algorithm 3).
        niching: Who gets the places left once every niche with a candidate has a member: the best PV in the least
            crowded niche, a random candidate there as in NSGA-III, or the most isolated candidates.
        pv_weight: How much a good PV counts beside isolation for half of those places, above three objectives.
        convergence_weight: When a niche takes its first member, how much the distance along the direction counts
            beside the distance from it.
        robust_scale: Whether normalisation ignores tiny gains in its search for the extreme points.
        inner_layer: The width of the inner layer of reference directions, as a share of the outer one's.
        near_mates: Whether SBX mates a member with a neighbour on the front, and not with any other.
        difference_share: The part of the archive's children made by a move along the difference of neighbours.
        block_share: The part made by shifting and levelling a block of adjacent variables.
        band_share: The same for variables at a similar distance from their nearest bound.
        redraw_share: The part made by drawing one variable afresh. SBX makes the rest.
        scout_share: The part whose parent is the member nearest to a random direction.
        credit: Whether both batches of a generation go to the operators that have lately paid. A share is then the most
            that its operator can earn.
        hypervolume: Whether the last front is cut by hypervolume, with two objectives. With three, isolation leans
            toward it.
        relaxation: Whether constraints get units of their own, a second archive that tolerates violations, and moves
            onto equalities. Otherwise the violation is the plain sum, and feasible points simply rank first.
        operators: Further operators, by the names of their files in `algorithm/operators/`.
    """

    __module__ = "torchmocsop"

    name: str
    winner_share: float = 0.1
    leaders: Literal["pv", "norm", "sum"] = "pv"
    swarm_update: bool = True
    niching: Literal["pv", "random", "spread"] = "pv"
    pv_weight: float = 0.0
    convergence_weight: float = 0.0
    robust_scale: bool = False
    inner_layer: float = 0.5
    near_mates: bool = False
    difference_share: float = 0.0
    block_share: float = 0.0
    band_share: float = 0.0
    redraw_share: float = 0.0
    scout_share: float = 0.0
    credit: bool = False
    hypervolume: bool = False
    relaxation: bool = False
    operators: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, kind in get_type_hints(Preset).items():
            value = getattr(self, name)
            if kind is float and not 0 <= value <= 1:
                raise ValueError(f"{name} must lie between 0 and 1, got {value!r}")
            if get_origin(kind) is Literal and value not in get_args(kind):
                raise ValueError(f"{name} must be one of {get_args(kind)}, got {value!r}")
        if not self.winner_share:
            raise ValueError("winner_share must be above 0, got 0")
        if not self.credit and (total := sum(self.shares().values())) >= 1:
            names = "difference_share, block_share, band_share, redraw_share and operators"
            raise ValueError(f"{names} must sum to under 1, got {total}")

    def shares(self) -> dict[str, float]:
        """The part of the children that each operator beside SBX makes, by name."""
        fields = {name: getattr(self, f"{name}_share") for name in ("difference", "block", "band", "redraw")}
        return fields | {name: operator_named(name).share / (1 if self.credit else 2) for name in self.operators}


PRESETS = {
    "paper": Preset(name="paper"),
    "adaptive": Preset(
        name="adaptive",
        niching="spread",
        pv_weight=0.6,
        convergence_weight=0.1,
        robust_scale=True,
        inner_layer=0.375,
        near_mates=True,
        difference_share=0.5,
        block_share=0.25,
        band_share=0.25,
        redraw_share=0.1,
        scout_share=0.35,
        credit=True,
        hypervolume=True,
        relaxation=True,
        operators=("cma", "quadratic"),
    ),
}
DEFAULT_PRESET = "adaptive"
