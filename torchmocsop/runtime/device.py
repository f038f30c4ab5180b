"""Choosing the device of the search."""

import os
from typing import Any

import torch

from torchmocsop import _checks as checks
from torchmocsop._warn import warn
from torchmocsop.algorithm.backend.devices import has_float64
from torchmocsop.evaluation.objective import anchor, members, module_of


def search_device(given: object, objective: Any, distributed: bool) -> torch.device:
    device = checks.device(_default_device(objective, distributed) if given is None else given)
    if has_float64(device):
        return device
    warn(f"{device} has no float64, so the search runs on the CPU. A module is still evaluated where it is")
    return checks.CPU


def _default_device(objective: Any, distributed: bool) -> torch.device:
    homes = [] if objective is None else [anchor(module_of(member)) for member in members(objective)]
    for home in homes:
        if home is not None and home.device.type not in ("cpu", "meta") and has_float64(home.device):
            return home.device
    if not torch.cuda.is_available():
        return torch.device("cpu")
    if distributed:
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)) % torch.cuda.device_count())
    return torch.device("cuda")
