"""Count the kernels that a usual generation launches on a GPU, and the times that it waits for it.

    python scripts/benchmark_launches.py [--device cuda]

Without --device they are counted on a simulated GPU. A kernel here is a call of torch that computes something; a sort
or a factorisation may launch several. The objective is DTLZ2, and its kernels are included.
"""

import argparse
import contextlib
import statistics

import torch
from experiments.output import markdown
from simulated_gpu import Recording, simulated_gpu

from torchmocsop import MOCSOPOptimizer, problems
from torchmocsop.algorithm.operators.lineup import EARLY_GENERATIONS
from torchmocsop.algorithm.presets import PRESETS

SIZES = ((3, 12, 105), (3, 300, 496), (10, 19, 275))


def count(preset, n_obj, n_var, pop_size, device):
    """Medians of the three generations after the early ones. Powers of two also ask whether an evaluation failed."""
    problem = problems.DTLZ2(n_obj=n_obj, n_var=n_var)
    optimizer = MOCSOPOptimizer(problem, preset=preset, pop_size=pop_size, device=device, seed=0)
    generations = []
    for _ in range(EARLY_GENERATIONS + 4):
        with Recording() if optimizer.generation > EARLY_GENERATIONS else contextlib.nullcontext() as recording:
            optimizer.step()
        generations += [recording.calls] if recording else []
    kernels = statistics.median(sum(call.launches for call in calls) for calls in generations)
    waits = statistics.median(sum(call.waits for call in calls) for calls in generations)
    return {"preset": preset, "M": n_obj, "D": n_var, "N": pop_size, "kernels": kernels, "waits": waits}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--device", type=torch.device, help="an accelerator")
    given = parser.parse_args().device
    if given is not None and given.type == "cpu":
        parser.error("--device must be an accelerator; leave it out to simulate one")
    with simulated_gpu() if given is None else contextlib.nullcontext(given) as device:
        print(markdown([count(preset, *sizes, device) for preset in PRESETS for sizes in SIZES]))


if __name__ == "__main__":
    main()
