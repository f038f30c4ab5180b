"""Inverse design through a trained surrogate: light, stiff beams whose stress stays within a limit.

    python scripts/examples/inverse_design.py

A network learns a simulator from samples. The search follows the network's gradients, and the simulator then checks
the designs that it found.
"""

import argparse
import time

import torch
from torch import nn

from torchmocsop import MOCSOPOptimizer

SEGMENTS = 12
LOWER, UPPER = 0.5, 1.5
STRESS_LIMIT = 1.0


def simulate(heights):
    """Mass, tip deflection and each segment's stress of a cantilever, relative to a beam of height 1 throughout."""
    reach = torch.linspace(1, 0, SEGMENTS + 1)  # from each joint to the load at the tip
    deflection = ((reach[:-1] ** 3 - reach[1:] ** 3) / heights**3).sum(1, keepdim=True)
    return torch.cat([heights.mean(1, keepdim=True), deflection, reach[:-1] / heights**2], 1)


class Surrogate(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(SEGMENTS, 96), nn.SiLU(), nn.Linear(96, 2 + SEGMENTS))

    def predict(self, heights):
        return self.layers(2 * heights.log()).exp()

    def forward(self, heights):
        """The objectives, and the constraints, which are met at 0 or below."""
        predicted = self.predict(heights)
        return predicted[:, :2], predicted[:, 2:] - STRESS_LIMIT


def train_surrogate(steps):
    # Beams of every overall thickness: a surrogate is only good where it has seen data.
    heights = (LOWER + torch.rand(4000, 1) + 0.3 * torch.randn(4000, SEGMENTS)).clamp(LOWER, UPPER)
    truth, surrogate = simulate(heights), Surrogate()
    adam = torch.optim.Adam(surrogate.parameters(), lr=0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, steps)
    for rows in torch.randint(len(heights), (steps, 128)):
        adam.zero_grad()
        (surrogate.predict(heights[rows]) / truth[rows]).log().square().mean().backward()
        adam.step()
        schedule.step()
    return surrogate


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--training-steps", type=int, default=2000)
    parser.add_argument("--max-evals", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log-dir", default=time.strftime("runs/inverse-design-%Y%m%d-%H%M%S"))
    args = parser.parse_args()

    torch.manual_seed(args.seed)
    optimizer = MOCSOPOptimizer(
        train_surrogate(args.training_steps),
        bounds=([LOWER] * SEGMENTS, [UPPER] * SEGMENTS),
        n_obj=2,
        objective_names=["mass", "deflection"],
        gradients=True,
        seed=args.seed,
        log_dir=args.log_dir,
    )
    result = optimizer.run(args.max_evals)

    truth = simulate(result.x)
    print(f"{len(result.x)} designs; the surrogate's median error: {(result.f / truth[:, :2] - 1).abs().median():.2%}")
    print(f"simulated: mass deflection stress (limit {STRESS_LIMIT})")
    for row in torch.linspace(0, len(truth) - 1, 5).long():
        print(f"{truth[row, 0]:15.3f} {truth[row, 1]:10.3f} {truth[row, 2:].max():6.3f}")
    print("heights of the knee, from wall to tip:", *(f"{height:.2f}" for height in result.x[result.pick()]))


if __name__ == "__main__":
    main()
