"""MOCSOP, a competitive swarm optimizer with probabilistic criteria for many-objective problems, in PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING

from torchmocsop._moved import register_old_modules

__version__ = "0.2.0"
__all__ = [
    "Binary",
    "Choice",
    "Float",
    "Int",
    "MOCSOPOptimizer",
    "Preset",
    "Result",
    "Snapshot",
    "__version__",
    "indicators",
    "pointwise",
    "problems",
    "read_metadata",
    "tuning",
]

# Names are imported on first use, so that `torchmocsop --help` does not wait for torch.
_SUBPACKAGES = ("indicators", "problems", "tuning")
_HOMES = {
    "MOCSOPOptimizer": "optimizer",
    "Preset": "algorithm.presets",
    "Result": "result",
    "Snapshot": "snapshot",
    "pointwise": "evaluation.single",
    **dict.fromkeys(("Binary", "Choice", "Float", "Int"), "space.variables"),
    "read_metadata": "storage.files",
}

register_old_modules()

if TYPE_CHECKING:
    from torchmocsop import indicators, problems, tuning
    from torchmocsop.algorithm.presets import Preset
    from torchmocsop.evaluation.single import pointwise
    from torchmocsop.optimizer import MOCSOPOptimizer
    from torchmocsop.result import Result
    from torchmocsop.snapshot import Snapshot
    from torchmocsop.space.variables import Binary, Choice, Float, Int
    from torchmocsop.storage.files import read_metadata
else:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)
