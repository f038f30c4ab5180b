"""Run the paper's experiments and our own, and report on what is saved (needs the `experiments` extra).

    python scripts/reproduce_paper.py table2 table4 --preset paper --compile --workers 2
    python scripts/reproduce_paper.py suite --preset adaptive --set swarm_update=False
    python scripts/reproduce_paper.py report

Each instance is saved as it finishes, under its preset's fields, its seed and its budget. A command that is repeated,
or that overlaps another, runs only what is missing; a saved batch of more runs stands in for one of fewer. A change
to the algorithm's code is not noticed: use --fresh then. `report`, alone or followed by names, runs nothing.
Where no run is saved it takes the figure in docs/data, so a preset can be compared without running its rivals again.
"""

import experiments.threads  # noqa: F401

# isort: split
import argparse
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

from experiments.catalog import EXPERIMENTS, FIGURES, Instance, is_in_rotation, select
from experiments.jobs import Job, describe, merge, run_all
from experiments.methods import Method, name_of, parse_change, variant
from experiments.quoted import quoted_igd
from experiments.recording import Settings
from experiments.store import Store

from torchmocsop.algorithm.presets import DEFAULT_PRESET, PRESETS

ROOT = Path(__file__).resolve().parents[1]
PEERS = sorted({peer for experiment in EXPERIMENTS.values() for peer in experiment.peers})


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, got {text}")
    return int(text)


def parse(arguments: list[str] | None) -> argparse.Namespace:
    listing = "experiments:\n"
    for name, experiment in EXPERIMENTS.items():
        aliases = ", ".join(figure for figure, target in FIGURES.items() if target == name)
        listing += f"  {name:17}{experiment.about}" + (f" (also {aliases})\n" if aliases else "\n")
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="+", choices=["report", "all", *EXPERIMENTS, *FIGURES], metavar="NAME", help="see below, or all")
    add("--preset", nargs="*", choices=PRESETS, help="default: paper, or adaptive for a report; empty for peers alone")
    add("--set", nargs="+", action="extend", default=[], metavar="FIELD=VALUE", help="change fields of the preset")
    add("--problems", nargs="+", type=str.lower, metavar="NAME", help="only these problems, or suites such as wfg")
    add("--n-obj", nargs="+", type=positive, metavar="M", help="only these numbers of objectives")
    add("--rotate", action="store_true", help="only one of COCO's instances 3 to 5 for each function, in turn")
    add("--runs", type=positive, help="default: the experiment's own, and at most 5 with 300 variables or more")
    add("--seed", type=int, default=0)
    add("--workers", type=positive, default=2, help="processes of one thread each (default: 2)")
    add("--compile", action="store_true")
    add("--device", default="cpu")
    add("--hv-samples", type=positive, default=200_000, help="for HV beyond three objectives (default: 200000)")
    add("--peers", nargs="*", choices=PEERS, default=PEERS, metavar="NAME", help=f"only these of: {', '.join(PEERS)}")
    add("--fresh", action="store_true", help="discard the saved runs of the chosen presets and instances first")
    add("--quick", action="store_true", help="two instances of each at a tiny budget, to try the script")
    add("--folder", type=Path, help="for the saved runs (default: runs/paper, or runs/paper-quick)")
    add("--docs", type=Path, help="for a report's data/ and images/ (default: docs; the folder if it is partial)")
    options = parser.parse_args(arguments)

    options.report = "report" in options.names
    names = [name for name in options.names if name != "report"] or ["all"]
    options.experiments = select(names, options.quick)
    options.folder = options.folder or ROOT / "runs" / ("paper-quick" if options.quick else "paper")
    is_whole = "all" in names and not (options.quick or options.set or options.preset)
    options.docs = options.docs or (ROOT / "docs" if is_whole else options.folder / "report")
    try:
        changes = dict(map(parse_change, options.set))
    except ValueError as error:
        parser.error(f"--set: {error}")
    bases = [DEFAULT_PRESET if options.report else "paper"] if options.preset is None else options.preset
    options.presets = [variant(PRESETS[name], changes) for name in bases]
    if options.seed < 0:
        parser.error(f"--seed must be at least 0, got {options.seed}")
    if options.report and (len(bases) != 1 or options.problems or options.n_obj or options.fresh):
        parser.error("report takes one --preset, and none of --problems, --n-obj and --fresh")
    if not options.report and not any(wanted(options)):
        parser.error("--problems and --n-obj leave no instance of these experiments")
    return options


def wanted(options: argparse.Namespace) -> Iterator[tuple[Instance, Method, int]]:
    for experiment in options.experiments.values():
        methods = [variant(base, changes) for base in options.presets for changes in ({}, *experiment.ablations)]
        methods += [peer for peer in experiment.peers if peer in options.peers]
        for instance in experiment.instances:
            problem = instance.problem.lower()
            if options.problems and not {problem, problem.rstrip("0123456789")} & set(options.problems):
                continue
            if options.n_obj and instance.n_obj not in options.n_obj:
                continue
            if options.rotate and not is_in_rotation(instance):
                continue
            for method in methods:
                yield instance, method, options.runs or experiment.runs_for(instance)


def print_results(jobs: list[Job], store: Store) -> None:
    print()
    ratios: dict[str, list[float]] = {}
    for job in jobs:
        for instance in job.instances:
            if (record := store.load(instance, job.method)) and record.scores:
                print(describe(instance, job.method, record))
                if printed := quoted_igd(instance):
                    ratios.setdefault(name_of(job.method), []).append(record.median("igd") / printed["MOCSOP"])
    for name, values in ratios.items():
        mean = statistics.geometric_mean(values)
        print(f"{name}: IGD over the paper's MOCSOP, geometric mean of these {len(values)}: {mean:.3f}")


def main(arguments: list[str] | None = None) -> int:
    options = parse(arguments)
    store = Store(options.folder, options.seed)
    if options.report:
        from experiments.report import report

        report(options.experiments, options.presets[0], store, ROOT / "docs", options.docs)
        print(f"Files are in {options.docs}")
        return 0

    jobs = merge(wanted(options))
    for job in jobs:
        if options.fresh and not isinstance(job.method, str):
            for instance in job.instances:
                store.discard(instance, job.method)
    try:
        unfinished = run_all(
            jobs, store, Settings(options.compile, options.device, options.hv_samples), options.workers
        )
    except KeyboardInterrupt:
        print("Interrupted. The same command, without --fresh, carries on.", file=sys.stderr)
        return 130
    print_results(jobs, store)
    for job in unfinished:
        print(f"Not finished: {name_of(job.method)} on {job.instances[0].label}", file=sys.stderr)
    return 1 if unfinished else 0


if __name__ == "__main__":
    sys.exit(main())
