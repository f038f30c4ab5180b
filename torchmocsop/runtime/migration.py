"""Bringing the checkpoints of earlier formats up to date."""

from typing import Any

from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.runtime.settings import preset_entries

_ADAPTIVE_OF_VERSION_1 = Preset(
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


def migrated(content: dict[str, Any], wanted: Preset) -> dict[str, Any]:
    """The checkpoint in the current format, for an optimizer whose preset is `wanted`."""
    if content["version"] > 1:
        return content
    settings = {**content["settings"], "preset.pv_weight": 0.0, "preset.near_mates": False}
    # Whoever asked for the preset by its name goes on with what that name means now.
    if wanted == PRESETS["adaptive"] and preset_entries(_ADAPTIVE_OF_VERSION_1).items() <= settings.items():
        settings |= preset_entries(wanted)
    return {**content, "settings": settings}
