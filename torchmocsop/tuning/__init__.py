"""Multiobjective search over named, mixed parameters, for objectives so costly that only some hundred trials fit."""

from torchmocsop.space.variables import Choice, Float, Int
from torchmocsop.tuning.runner import TuningError, tune
from torchmocsop.tuning.study import Study
from torchmocsop.tuning.trial import Trial

__all__ = ["Choice", "Float", "Int", "Study", "Trial", "TuningError", "tune"]

# Pickles then name this package, so that the modules behind it are free to move.
for _class in (Choice, Float, Int, Study, Trial, TuningError):
    _class.__module__ = __name__
