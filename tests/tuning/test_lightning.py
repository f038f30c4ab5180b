import re
from pathlib import Path

import pytest
import torch

from torchmocsop.tuning import Float, tune

MANUAL = Path(__file__).parents[2] / "docs" / "tuning.md"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_manuals_callback_stops_a_real_trainer(tmp_path):
    lightning = pytest.importorskip("lightning")
    exec(re.search(r"```python\n(import lightning.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)[1], manual := {})
    data, epochs_run = torch.utils.data.DataLoader(torch.ones(1, 1)), []

    class Model(lightning.LightningModule):
        def __init__(self, lr):
            super().__init__()
            self.lr, self.weight = lr, torch.nn.Parameter(torch.ones(1))

        def training_step(self, batch):
            epochs_run[-1] += 1
            return (self.weight * batch).square().sum()

        def validation_step(self, batch):
            self.log("loss", self.weight.square().sum())

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), self.lr)

    def train(params):
        epochs_run.append(0)
        options = {"accelerator": "cpu", "default_root_dir": tmp_path, "logger": False, "enable_progress_bar": False}
        lightning.Trainer(callbacks=[manual["Report"]()], max_epochs=9, **options).fit(Model(params["lr"]), data, data)

    initial = [{"lr": lr} for lr in (0.3, 0.28, 0.26, 0.24, 0.001)]
    objectives = {"loss": "min", "size": "min"}
    study = tune(train, {"lr": Float(0, 1)}, objectives=objectives, initial=initial, max_steps=9, max_trials=5)
    assert [trial.steps for trial in study.trials] == epochs_run
    assert (study.trials[0].steps, study.trials[-1].state) == (9, "stopped")
    assert study.trials[0].metrics == {"loss": pytest.approx(0.4**18, rel=1e-3), "size": 1}
