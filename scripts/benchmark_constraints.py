"""Hypervolume on constrained problems, beside pymoo's NSGA-III at the same budget.

    python scripts/benchmark_constraints.py [--runs 5] [--generations 300]

Needs the `experiments` extra. pymoo's problems are called as plain NumPy functions. Each front is scaled to the range
of the joint front of all runs and algorithms, and measured against 1.1. The exit status is 1 if a preset's median is
more than 1% below that of NSGA-III.
"""

import argparse
import statistics
import sys

import moocore
import numpy as np
import torch
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from torchmocsop import MOCSOPOptimizer, indicators

PROBLEMS = {"c1dtlz1": {"n_var": 7}, "c2dtlz2": {"n_var": 12}, "bnh": {}, "osy": {}, "welded_beam": {}}
# By number of objectives: lattices of 100 and 91 directions.
PARTITIONS = {2: 99, 3: 12}
TOLERANCE = 0.01


def nsga3_front(problem, directions, budget, seed):
    result = minimize(problem, NSGA3(directions, pop_size=len(directions)), ("n_eval", budget), seed=seed)
    # The whole final population: `result.F` has only the point nearest to each direction.
    return result.pop.get("F")[(result.pop.get("G") <= 0).all(1)]


def mocsop_fronts(problem, pop_size, budget, preset, runs, seed):
    def objective(x):
        return tuple(problem.evaluate(x.numpy(), return_values_of=["F", "G"]))

    optimizer = MOCSOPOptimizer(
        objective,
        bounds=(problem.xl, problem.xu),
        n_obj=problem.n_obj,
        pop_size=pop_size,
        preset=preset,
        runs=runs,
        seed=seed,
        device="cpu",
        dtype=torch.float64,
    )
    return [run.f[(run.g <= 0).all(1)].numpy() for run in optimizer.run(budget).runs]


def median_hypervolumes(fronts_by_algorithm):
    everything = np.concatenate([front for fronts in fronts_by_algorithm.values() for front in fronts])
    if not len(everything):
        return dict.fromkeys(fronts_by_algorithm, 0.0)
    joint = moocore.filter_dominated(everything)
    low, extent = joint.min(0), np.ptp(joint, axis=0)
    extent[extent == 0] = 1

    def volume(front):
        return indicators.hypervolume((front - low) / extent, [1.1] * len(low)) if len(front) else 0.0

    return {name: statistics.median(map(volume, fronts)) for name, fronts in fronts_by_algorithm.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--presets", nargs="+", default=["paper", "adaptive"])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--generations", type=int, default=300, help="the budget, in populations")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    print(f"| Problem | Evaluations | NSGA-III | {' | '.join(options.presets)} |")
    print("|---" * (3 + len(options.presets)) + "|")
    misses = []
    for name in options.problems:
        problem = get_problem(name, **PROBLEMS[name])
        directions = get_reference_directions("das-dennis", problem.n_obj, n_partitions=PARTITIONS[problem.n_obj])
        budget = options.generations * len(directions)
        seeds = range(options.seed, options.seed + options.runs)
        fronts = {"NSGA-III": [nsga3_front(problem, directions, budget, seed) for seed in seeds]}
        for preset in options.presets:
            fronts[preset] = mocsop_fronts(problem, len(directions), budget, preset, options.runs, options.seed)
        volumes = median_hypervolumes(fronts)
        theirs = volumes.pop("NSGA-III")
        cells = [f"{ours:.4f}" + (f" ({ours / theirs - 1:+.1%})" if theirs else "") for ours in volumes.values()]
        print(f"| {name} | {budget:,} | {theirs:.4f} | {' | '.join(cells)} |", flush=True)
        misses += [f"{preset} on {name}" for preset, ours in volumes.items() if ours < (1 - TOLERANCE) * theirs]
    if misses:
        sys.exit(f"More than {TOLERANCE:.0%} below NSGA-III: {', '.join(misses)}")


if __name__ == "__main__":
    main()
