"""What gradients bring: on LSMOP, on multimodal DTLZ, and for a network's weights beside a sweep of Adam trainings.

    python scripts/benchmark_gradients.py [PART ...] [--csv docs/data/gradients.csv]

Each figure is a median over runs. With --csv, the rows of the parts that were run replace those in the file. The parts
`two_tasks`, `overlaid` and `halves` need the extra `examples`.
"""

import argparse
import statistics
import time
from functools import partial
from pathlib import Path

import half_digits
import overlaid_digits
import torch
from examples import two_task_network
from experiments import catalog
from experiments.output import hardware, markdown, read_csv, write_csv
from experiments.quoted import quoted

from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop.algorithm.presets import DEFAULT_PRESET

BUDGET = 150_000
NETWORK_BUDGET = 2400


def timed(function, *arguments, **keywords):
    """The function's result, and its times as columns."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments, **keywords)
    return result, {"wall_s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu}


def measure_igd(case, problem, pop_size, budget, options, gradients=True):
    """A row for runs that advance together; its times are for all of them."""
    settings = {"preset": options.preset, "runs": options.runs, "seed": options.seed, "device": "cpu"}
    optimizer = MOCSOPOptimizer(problem, pop_size=pop_size, gradients=gradients, **settings)
    result, times = timed(optimizer.run, round(budget * options.budget_share))
    front = problem.pareto_front()
    igd = statistics.median(indicators.igd(run.f, front) for run in result.runs)
    counts = {"n_evals": result.n_evals, "n_grad_evals": result.n_grad_evals}
    return {"case": case, "metric": "igd", "value": igd, **counts, **times}


def beside(row, name, baseline):
    return {**row, "baseline": name, "baseline_value": baseline, "ratio": row["value"] / baseline}


def lsmop(options, wrap=lambda problem: problem):
    ratios = []
    for name in catalog.LSMOP:
        instance = catalog.large(name, BUDGET)
        problem = wrap(problems.get(name, n_obj=instance.n_obj, n_var=instance.n_var))
        row = measure_igd(name, problem, instance.pop_size, BUDGET, options)
        row = beside(row, "Table 5", quoted(5, instance)["MOCSOP"])
        ratios.append(row["ratio"])
        yield row
    yield {"case": "geometric mean", "ratio": statistics.geometric_mean(ratios)}


def scrambled(options):
    return lsmop(options, lambda problem: problems.Scrambled(problem, options.seed))


def wide(options):
    yield measure_igd("LSMOP1 D=10000", problems.LSMOP1(n_obj=3, n_var=10_000), 496, BUDGET // 4, options)


def multimodal(options):
    for name in ("DTLZ1", "DTLZ3"):
        instance = catalog.standard(name, 3)
        setting = problems.get(name, n_obj=3, n_var=instance.n_var), instance.pop_size, instance.budget, options
        without = measure_igd(f"{name} without gradients", *setting, gradients=False)
        yield without
        yield beside(measure_igd(name, *setting), "without gradients", without["value"])


def beside_adam(options, prepare, held_out, rates):
    """Adam gets as many gradients for each learning rate. Times are per run.

    The search sets 200 of its 1,200 digits aside for validation, while Adam trains on all.
    `prepare(seed)` gives problems by name, and the training losses for Adam.
    """
    budget, measured = round(NETWORK_BUDGET * options.budget_share), {}

    def record(case, networks, **columns):
        volume = two_task_network.hypervolume(networks, held_out)
        measured.setdefault(case, []).append({"value": volume, "networks": len(networks), **columns})

    for seed in range(options.seed, options.seed + options.runs):
        searched, training = prepare(seed)
        network = searched["MOCSOP"].model
        # The first steps of a process load modules.
        two_task_network.adam_sweep(network, training, 1)
        settings = {"preset": options.preset, "device": "cpu"}
        for case, problem in searched.items():
            (front, count), times = timed(two_task_network.search, problem, budget, seed, **settings)
            record(case, front, n_evals=budget, n_grad_evals=count, **times)
        for lr in rates:
            sweep, times = timed(two_task_network.adam_sweep, network, training, count, lr=lr)
            record(f"Adam sweep lr={lr}", sweep, n_evals=count, n_grad_evals=count, **times)
    for case, runs in measured.items():
        medians = {name: statistics.median(run[name] for run in runs) for name in runs[0]}
        volumes = [run["value"] for run in runs]
        yield {"case": case, "metric": "held-out hv", **medians, "least": min(volumes), "most": max(volumes)}


def two_tasks(options):
    known, unseen = two_task_network.digits()
    training, held_out = (partial(two_task_network.losses, data=data) for data in (known, unseen))

    def prepare(seed):
        network = two_task_network.build_network(seed)
        plain = problems.ModuleProblem(network, training, radius=4.0)
        return {
            "MOCSOP": two_task_network.validated_problem(network, known),
            "MOCSOP without validation": plain,
        }, training

    return beside_adam(options, prepare, held_out, (0.03, 0.1))


def with_mini_batches(options, task, validation, training, everything, unseen, rates):
    def prepare(seed):
        ours, adams = (overlaid_digits.mini_batches(data, seed) for data in (training, everything))
        network = task.build_network(seed)
        problem = problems.ModuleProblem(network, task.losses, batches=ours, validation=[validation])
        return {"MOCSOP": problem}, lambda model: task.losses(model, next(adams))

    return beside_adam(options, prepare, partial(task.losses, data=unseen), rates)


def digit_sets():
    """For validation, for training beside it, both together, and those held out."""
    known, unseen = two_task_network.digits()
    return [part[:200] for part in known], [part[200:] for part in known], known, unseen


def overlaid(options):
    sets = map(overlaid_digits.overlaid, digit_sets(), (500, 6400, 6400, 3000), range(4))
    return with_mini_batches(options, overlaid_digits, *sets, (0.003, 0.01, 0.03))


def halves(options):
    return with_mini_batches(options, half_digits, *digit_sets(), (0.001, 0.003, 0.01, 0.03))


PARTS = {part.__name__: part for part in (lsmop, scrambled, wide, multimodal, two_tasks, overlaid, halves)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--preset", default=DEFAULT_PRESET)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--budget-share", type=float, default=1.0, help="the part of each budget to spend")
    parser.add_argument("--csv", type=Path)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"PART must be one of {', '.join(PARTS)}, got {', '.join(sorted(unknown))}")

    torch.set_num_threads(1)
    machine = hardware(torch.device("cpu"))
    setting = {"preset": options.preset, "runs": options.runs, "seed": options.seed, "hardware": machine}
    for part in options.parts or PARTS:
        rows = list(PARTS[part](options))
        print(f"{part}, on {machine}\n\n{markdown(rows)}", flush=True)
        if options.csv:
            kept = [row for row in read_csv(options.csv) if row["part"] != part]
            write_csv(options.csv, kept + [{"part": part, **setting, **row} for row in rows])


if __name__ == "__main__":
    main()
