"""Bringing the checkpoints and pickles of earlier releases up to date."""

from dataclasses import asdict, replace
from typing import Any

from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.storage.files import check_format
from torchmocsop.storage.search_migration import migrated_search

_SPREADING = Preset(
    name="adaptive",
    niching="spread",
    convergence_weight=0.2,
    robust_scale=True,
    inner_layer=0.375,
    difference_share=0.15,
    block_share=0.125,
    band_share=0.125,
    redraw_share=0.05,
    scout_share=0.35,
)
# What the default preset was in checkpoints of versions 1 and 2.
_EARLIER_DEFAULTS = (
    Preset(name="adaptive"),
    _SPREADING,
    replace(_SPREADING, pv_weight=0.6, convergence_weight=0.1, near_mates=True),
)


def preset_entries(preset: Preset) -> dict[str, Any]:
    """A preset as it stands among a checkpoint's settings."""
    choices = {f"preset.{name}": choice for name, choice in asdict(preset).items() if name not in ("name", "operators")}
    return {"preset": preset.name, **choices}


def migrated(content: dict[str, Any], wanted: Preset) -> dict[str, Any]:
    """The checkpoint in the current format, for an optimizer whose preset is `wanted`."""
    # A field that a checkpoint lacks was added later, and its default is what the search did before.
    settings = preset_entries(PRESETS["paper"]) | content["settings"]
    # Whoever asks for the default goes on with today's. An old pickle writes an earlier one in any format.
    if wanted == PRESETS["adaptive"] and any(
        preset_entries(old).items() <= settings.items() for old in _EARLIER_DEFAULTS
    ):
        settings |= preset_entries(wanted)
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
