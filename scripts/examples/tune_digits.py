"""Search a small network's architecture and training settings on scikit-learn's digits.

    python scripts/examples/tune_digits.py

The objectives are validation accuracy, parameter count and measured latency. Trainings that are unlikely to reach the
front are stopped early. Needs the extra `examples`.
"""

import argparse
import functools
import time

import torch
from torch import nn

from torchmocsop._extras import needs_extra
from torchmocsop.tuning import Choice, Float, Int, report, tune

SPACE = {
    "depth": Int(1, 4),
    "width": Int(8, 256, log=True),
    "activation": Choice([nn.ReLU, nn.Tanh, nn.GELU]),
    "layer_norm": Choice([False, True]),
    "optimizer": Choice(["sgd", "adam"]),
    "lr": Float(1e-4, 1.0, log=True),
    "momentum": Float(0, 0.99, when={"optimizer": "sgd"}),
    "weight_decay": Float(1e-6, 1e-1, log=True),
    "batch_size": Int(32, 256, log=True),
}
OBJECTIVES = {"accuracy": "max", "parameters": "min", "latency_ms": "min"}


@functools.cache
def digits():
    """Training images, validation images, training labels and validation labels."""
    with needs_extra("examples"):
        from sklearn.datasets import load_digits
        from sklearn.model_selection import train_test_split

    images, labels = load_digits(return_X_y=True)
    parts = train_test_split((images / 16).astype("float32"), labels, test_size=0.3, random_state=0, stratify=labels)
    return [torch.from_numpy(part) for part in parts]


def build_network(params):
    layers, inputs = [], 64
    for _ in range(params["depth"]):
        layers.append(nn.Linear(inputs, params["width"]))
        if params["layer_norm"]:
            layers.append(nn.LayerNorm(params["width"]))
        layers.append(params["activation"]())
        inputs = params["width"]
    return nn.Sequential(*layers, nn.Linear(inputs, 10))


def train(params, epochs):
    x_train, x_valid, y_train, y_valid = digits()
    torch.manual_seed(0)
    network = build_network(params)
    settings = {"lr": params["lr"], "weight_decay": params["weight_decay"], "fused": True}
    if params["optimizer"] == "sgd":
        optimizer = torch.optim.SGD(network.parameters(), momentum=params["momentum"], **settings)
    else:
        optimizer = torch.optim.Adam(network.parameters(), **settings)
    with torch.inference_mode():
        costs = {
            "parameters": sum(parameter.numel() for parameter in network.parameters()),
            "latency_ms": latency_ms(network, x_valid[:64]),
        }
    for _ in range(epochs):
        for rows in torch.randperm(len(x_train)).split(params["batch_size"]):
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(x_train[rows]), y_train[rows]).backward()
            optimizer.step()
        with torch.inference_mode():
            metrics = {"accuracy": (network(x_valid).argmax(1) == y_valid).double().mean(), **costs}
        report(metrics)  # Ends the training here if it is not worth going on.
    return metrics


def latency_ms(network, batch):
    """The fastest of several passes, because other programs can only slow one down."""
    seconds = []
    for _ in range(20):
        start = time.perf_counter()
        network(batch)
        seconds.append(time.perf_counter() - start)
    return 1000 * min(seconds)


def describe(trial):
    metrics = "{accuracy:8.2%} {parameters:10,} {latency_ms:10.4f}".format(**trial.metrics)
    values = (f"{v:.2g}" if isinstance(v, float) else getattr(v, "__name__", v) for v in trial.params.values())
    return f"{metrics}  " + " ".join(f"{name}={value}" for name, value in zip(trial.params, values, strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--epochs", type=int, default=40, help="of a whole training")
    parser.add_argument("--total-epochs", type=int, default=2000, help="of all trials together")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log-dir", help="for TensorBoard; a search found there is resumed")
    args = parser.parse_args()

    torch.set_num_threads(1)  # More threads only slow networks this small, and blur their latency.
    digits()
    objective = functools.partial(train, epochs=args.epochs)
    budgets = {"max_trials": args.trials, "max_total_steps": args.total_epochs, "max_steps": args.epochs}
    study = tune(objective, SPACE, objectives=OBJECTIVES, **budgets, seed=args.seed, log_dir=args.log_dir)

    stopped = sum(trial.state == "stopped" for trial in study.trials)
    print(
        f"{stopped} trials were stopped early, and {sum(trial.steps for trial in study.trials)} epochs were trained. ",
        end="",
    )
    print(f"The front: {len(study.front)} of {len(study.trials)} trials\naccuracy parameters latency_ms")
    for trial in study.front:
        print(describe(trial))
    print(f"\nThe knee\n{describe(study.pick())}")


if __name__ == "__main__":
    main()
