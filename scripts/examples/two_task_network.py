"""Train the whole trade-off between two tasks that share a narrow trunk, on scikit-learn's digits.

    python scripts/examples/two_task_network.py

A code of two numbers must serve both to name the digit and to redraw the image. One run over the network's weights is
compared with a sweep of weighted-sum Adam trainings that takes as many gradients. Needs the extra `examples`.
"""

import argparse
import copy
import math
import time
from functools import partial

import torch
from torch import nn

from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop._extras import needs_extra

# Each loss is 1 for a network that ignores its input.
REFERENCE_POINT = [1.0, 1.0]


def digits():
    """The images and labels for training, and those held out."""
    with needs_extra("examples"):
        from sklearn.datasets import load_digits

    images, labels = map(torch.from_numpy, load_digits(return_X_y=True))
    images = (images - images.mean(0)).float() / 16
    order = torch.randperm(len(images), generator=torch.Generator().manual_seed(0))
    return [(images[rows], labels[rows]) for rows in order.split(1200)]


def build_network(seed):
    torch.manual_seed(seed)
    trunk = nn.Sequential(nn.Linear(64, 72), nn.ReLU(), nn.Linear(72, 2))
    return nn.ModuleDict({"trunk": trunk, "name": nn.Linear(2, 10), "redraw": nn.Linear(2, 64)})


def losses(network, data):
    images, labels = data
    code = network["trunk"](images)
    naming = nn.functional.cross_entropy(network["name"](code), labels) / math.log(10)
    redrawing = (network["redraw"](code) - images).square().mean() / images.square().mean()
    return torch.stack([naming, redrawing])


def validated_problem(network, data):
    """The first 200 images judge the networks, which train on the rest."""
    validation, training = (
        partial(losses, data=[part[rows] for part in data]) for rows in (slice(200), slice(200, None))
    )
    return problems.ModuleProblem(network, training, validation=validation, radius=4.0)


def search(problem, max_evals, seed, **settings):
    """The networks of the front, and the number of gradients that they took."""
    result = MOCSOPOptimizer(problem, gradients=True, pop_size=16, seed=seed, **settings).run(max_evals)
    return [problem.load(x, copy.deepcopy(problem.model)) for x in result.x], result.n_grad_evals


def adam_sweep(network, losses_of, n_gradients, trainings=8, lr=0.1):
    """One network for each of evenly spaced weights."""
    networks = [copy.deepcopy(network) for _ in range(trainings)]
    for index, trained in enumerate(networks):
        share = (index + 0.5) / trainings
        weights = torch.tensor([share, 1 - share])
        adam = torch.optim.Adam(trained.parameters(), lr=lr, fused=True)
        for _ in range(math.ceil(n_gradients / trainings)):
            adam.zero_grad()
            (losses_of(trained) @ weights).backward()
            adam.step()
    return networks


@torch.no_grad()
def hypervolume(networks, losses_of):
    return indicators.hypervolume(torch.stack([losses_of(network) for network in networks]), REFERENCE_POINT)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--max-evals", type=int, default=2400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log-dir", default=time.strftime("runs/two-tasks-%Y%m%d-%H%M%S"))
    args = parser.parse_args()

    (known, unseen), network = digits(), build_network(args.seed)
    training, held_out = partial(losses, data=known), partial(losses, data=unseen)
    problem = validated_problem(network, known)
    log = {"log_dir": args.log_dir, "objective_names": ["naming", "redrawing"], "reference_point": REFERENCE_POINT}
    front, n_gradients = search(problem, args.max_evals, args.seed, **log)
    sweep = adam_sweep(network, training, n_gradients)

    print(f"{sum(weight.numel() for weight in network.parameters())} weights, {n_gradients} gradients each")
    print("hypervolume  training  held out")
    for name, networks in {"MOCSOP": front, "Adam sweep": sweep}.items():
        print(f"{name:11} {hypervolume(networks, training):9.4f} {hypervolume(networks, held_out):9.4f}")


if __name__ == "__main__":
    main()
