"""Bringing the checkpoints and pickles of earlier releases up to date."""

from dataclasses import asdict
from typing import Any

from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.storage.files import check_format
from torchmocsop.storage.search_migration import migrated_search

_ADDED_IN_VERSION_2 = {"preset.pv_weight": 0.0, "preset.near_mates": False}
# Where the adaptive preset of version 1 differs from today's.
_EARLIER_ADAPTIVE = {**_ADDED_IN_VERSION_2, "preset.convergence_weight": 0.2}


def preset_entries(preset: Preset) -> dict[str, Any]:
    """A preset as it stands among a checkpoint's settings."""
    choices = {f"preset.{name}": choice for name, choice in asdict(preset).items() if name not in ("name", "operators")}
    return {"preset": preset.name, **choices}


def migrated(content: dict[str, Any], wanted: Preset) -> dict[str, Any]:
    """The checkpoint in the current format, for an optimizer whose preset is `wanted`."""
    settings = {**content["settings"], **(_ADDED_IN_VERSION_2 if content["version"] == 1 else {})}
    revised = {name: preset_entries(PRESETS["adaptive"])[name] for name in _EARLIER_ADAPTIVE}
    # Whoever asks for the default goes on with today's. An old pickle writes the earlier one in any format.
    if _EARLIER_ADAPTIVE.items() <= settings.items() and revised.items() <= preset_entries(wanted).items():
        settings |= revised
    search = migrated_search(content["search"]) if content["version"] < 3 else content["search"]
    if content["version"] < 3:
        layout = {"names": None, "n_inequalities": content["n_constraints"], "n_equalities": 0}
        content = {**content, "layout": layout, "ahead": {}, "variables": None, "convergence": None}
    return {**content, "settings": settings, "search": search}


def migrated_optimizer(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a pickled optimizer in the current format."""
    if "version" in state:
        return check_format(state, "the pickled optimizer")
    parts, folder, settings = dict(state["parts"]), state["folder"], vars(state["parts"]["settings"])
    kept = "n_obj maximize objective_names pop_size preset runs gradients noisy keep_best compile batch_size"
    arguments = {name: settings[name] for name in kept.split()}
    arguments |= {name: parts[name] for name in ("objective", "callbacks", "reference_point", "metadata")}
    lower, upper = settings["lower"], settings["upper"]
    arguments |= {"bounds": (lower, upper), "dtype": lower.dtype, "pareto_front": parts["known_front"]._source}
    return {
        "arguments": {**arguments, "device": lower.device},
        "folder": folder and (folder.path, folder._interval),
        "progress": state["progress"],
    }
