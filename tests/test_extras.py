import importlib
import sys

import pytest


def test_the_sampler_names_its_extra_when_optuna_is_missing(monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("optuna.", "torchmocsop.integrations."))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(ModuleNotFoundError, match=r"torchmocsop\[optuna\]"):
        importlib.import_module("torchmocsop.integrations.optuna")
