"""Learning curves of LCBench (Zimmer et al., 2021), from the surrogate of YAHPO Gym (Pfisterer et al., 2022)."""

import functools
import json

import numpy as np

from torchmocsop.tuning import Float, Int
from tuning_benchmark.task import Task

EPOCHS = 52
# Every seventh data set in the order of config_space.json, and every third of the others.
DEVELOPMENT = (3945, 167104, 167185, 168335, 189866)
HELD_OUT = (7593, 126026, 167149, 167168, 167190, 168329, 168868, 189354, 189873, 189908)
COSTS = ("size", "time")
# In the order of the model's inputs.
SPACE = {
    "batch_size": Int(16, 512, log=True),
    "learning_rate": Float(1e-4, 0.1, log=True),
    "momentum": Float(0.1, 0.99),
    "weight_decay": Float(1e-5, 0.1),
    "num_layers": Int(1, 5),
    "max_units": Int(64, 1024, log=True),
    "max_dropout": Float(0, 1),
}
_SAMPLE_SIZE = 30_000


def lcbench_task(name, folder):
    """`name` is such as lcbench-3945-size: accuracy on that OpenML task against that cost."""
    _, data_set, cost = name.split("-")
    code = json.loads((folder / "encoding.json").read_text())["OpenML_task_id"][data_set]

    def measure(epochs, rows):
        inputs = {"x_cat": np.full((len(rows), 1), code, np.int32), "x_cont": np.c_[epochs, rows].astype(np.float32)}
        time, accuracy = _model(folder).run(None, inputs)[0][:, :2].astype(float).T
        return accuracy, time if cost == "time" else _size(rows[:, 4], rows[:, 5])

    def curve(params, epochs=range(1, EPOCHS + 1)):
        columns = measure(np.array(epochs), np.tile([params[name] for name in SPACE], (len(epochs), 1)))
        return [{"accuracy": accuracy, cost: spent} for accuracy, spent in np.transpose(columns).tolist()]

    def sample():
        generator = np.random.default_rng(0)
        rows = np.transpose([_draw(parameter, generator) for parameter in SPACE.values()])
        accuracy, spent = measure(np.full(len(rows), EPOCHS), rows)
        return np.c_[-accuracy, spent]

    objectives = {"accuracy": "max", cost: "min"}
    return Task(name, SPACE, objectives, lambda params: curve(params, [EPOCHS])[0], sample, True, curve, EPOCHS)


@functools.cache
def _model(folder):
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    return onnxruntime.InferenceSession(folder / "model.onnx", options, providers=["CPUExecutionProvider"])


def _size(layers, units):
    """The log10 of the weights between layers of the widths [100, *linspace(units, 10, layers + 1)]."""
    depth = np.arange(SPACE["num_layers"].high + 1)
    widths = (units[:, None] + (10 - units[:, None]) * depth / layers[:, None]) * (depth <= layers[:, None])
    return np.log10(100 * units + (widths[:, :-1] * widths[:, 1:]).sum(1))


def _draw(parameter, generator):
    margin = 0.5 if isinstance(parameter, Int) else 0
    ends = np.array([parameter.low - margin, parameter.high + margin])
    values = generator.uniform(*(np.log(ends) if parameter.log else ends), _SAMPLE_SIZE)
    values = np.exp(values) if parameter.log else values
    return values.round() if margin else values
