"""Multiobjective search over named, mixed parameters, for objectives so costly that only some hundred trials fit."""

from torchmocsop.space.variables import Choice, Float, Int
from torchmocsop.tuning.runner import TuningError, tune
from torchmocsop.tuning.study import Study
from torchmocsop.tuning.trial import Trial

__all__ = ["Choice", "Float", "Int", "Study", "Trial", "TuningError", "tune"]
