"""Bringing the checkpoints of earlier releases up to date."""

from typing import Any

from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.runtime.settings import preset_entries

_ADDED_IN_VERSION_2 = {"preset.pv_weight": 0.0, "preset.near_mates": False}
# Where the adaptive preset of version 1 differs from today's.
_EARLIER_ADAPTIVE = {**_ADDED_IN_VERSION_2, "preset.convergence_weight": 0.2}


def migrated(content: dict[str, Any], wanted: Preset) -> dict[str, Any]:
    """The checkpoint in the current format, for an optimizer whose preset is `wanted`."""
    settings = {**content["settings"], **(_ADDED_IN_VERSION_2 if content["version"] == 1 else {})}
    revised = {name: preset_entries(PRESETS["adaptive"])[name] for name in _EARLIER_ADAPTIVE}
    # Whoever asks for the default goes on with today's. An old pickle writes the earlier one in any format.
    if _EARLIER_ADAPTIVE.items() <= settings.items() and revised.items() <= preset_entries(wanted).items():
        settings |= revised
    return {**content, "settings": settings}
