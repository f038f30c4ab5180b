"""Multiobjective search over named, mixed parameters, for objectives so costly that only some hundred trials fit."""

from torchmocsop.space.variables import Binary, Choice, Float, Int
from torchmocsop.tuning.api import tune
from torchmocsop.tuning.reporting import TrialStopped, current_trial, report
from torchmocsop.tuning.runner import TuningError
from torchmocsop.tuning.study import Study
from torchmocsop.tuning.trial import Trial

__all__ = [
    "Binary",
    "Choice",
    "Float",
    "Int",
    "Study",
    "Trial",
    "TrialStopped",
    "TuningError",
    "current_trial",
    "report",
    "tune",
]

# Pickles then name this package, so that the modules behind it are free to move.
for _class in (Study, Trial, TuningError):
    _class.__module__ = __name__
