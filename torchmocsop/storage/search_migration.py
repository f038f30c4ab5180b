"""The search state of checkpoint versions 1 and 2, in today's form."""

from collections.abc import Mapping
from typing import Any

from torchmocsop.algorithm.leaders import swarm_ranks
from torchmocsop.algorithm.population import Population


def migrated_search(old: Mapping[str, Any]) -> dict[str, Any]:
    """They kept one flat record for all phases, with None in the fields that a phase does not have."""
    batch, archive, phase = old["batch"], old["archive"], old["phase"]
    if phase == "initial":
        f = batch.new_empty(len(batch), 0, old["frame"]["ideal"].shape[1])
        return {"batch": batch, "known": old["known"] or Population.evaluated(batch[:, :0], f, f[..., :0])._asdict()}
    if phase == "descend":
        evaluated = old["trail"] or {name: part[:, :0] for name, part in archive.items()}
        phase = {"steps": old["descent_steps"], "evaluated": evaluated, "spare_children": old["stand_ins"]}
    selected = {name: old[name] for name in ("origin", "frame", "niche")}
    return {
        "phase": phase,
        "batch": batch,
        "generation": old["generation"],
        "swarm": {"particles": old["swarm"], "velocity": old["velocity"], "ranks": _ranks(old["swarm"])},
        "moved_velocity": old["moved_velocity"],
        "archive": {"members": archive, **selected, "ranks": _ranks(archive)},
        "learned": {"walkers": {**old["walkers"], "scalarization": old["walkers"]["aim"]}} if old["walkers"] else {},
    }


def _ranks(population: Mapping[str, Any]) -> Any:
    return swarm_ranks(Population(**population))
