"""Turning whatever is saved into CSV files, plots and verdicts."""

from collections.abc import Mapping
from pathlib import Path

from experiments.catalog import Experiment
from experiments.comparison import Comparison, summary
from experiments.figures import PLOTS
from experiments.methods import PEERS, Method, differences, restore, variant
from experiments.output import Row, markdown, write_csv
from experiments.store import Store
from experiments.targets import judge_all
from torchmocsop import Preset
from torchmocsop.algorithm.presets import PRESETS

PAPER = PRESETS["paper"]


def report(experiments: Mapping[str, Experiment], candidate: Preset, store: Store, docs: Path) -> None:
    """`candidate` is the preset that is meant to beat the paper."""
    leading: dict[str, Comparison] = {}
    summaries: list[Row] = []
    for name, experiment in experiments.items():
        groups = _groups(name, experiment, candidate, store)
        comparisons = [Comparison.load(experiment, methods, store) for methods in groups]
        leading[name] = comparisons[0]
        if experiment.ablations:
            comparisons = [one for one in comparisons if any(one.of(other) for other in list(one.methods)[1:])]
        tables = [rows for comparison in comparisons if (rows := comparison.rows())]
        if not tables:
            print(f"{name}: nothing saved for seed {store.seed}\n")
            continue
        write_csv(docs / "data" / f"{name}.csv", [row for rows in tables for row in rows])
        lines = [line for rows in tables for line in summary(rows)]
        if experiment.ablations:
            lines = [{**line, "claim": _claim(line)} for line in lines]
        summaries += [{"experiment": name, **line} for line in lines]
        print(f"{name}: {experiment.about}\n\n{markdown(lines)}")
        if name in ("suite", "held-out"):
            print(markdown(_side_by_side(tables[0])))
        if name in PLOTS:
            (docs / "images").mkdir(parents=True, exist_ok=True)
            PLOTS[name](comparisons[0]).savefig(docs / "images" / f"{name}.png", dpi=90)

    verdicts = [{**row, "seed": store.seed} for row in judge_all(candidate.name, leading)]
    if verdicts:
        print(f"Targets\n\n{markdown(verdicts)}")
    if summaries:
        write_csv(docs / "data" / "comparisons.csv", summaries)
    if summaries and verdicts:
        write_csv(docs / "data" / "targets.csv", verdicts)


def _groups(name: str, experiment: Experiment, candidate: Preset, store: Store) -> list[list[Method]]:
    """The sets of methods to compare, each with its baseline first."""
    if experiment.ablations:
        return [[base, *(variant(base, changes) for changes in experiment.ablations)] for base in (PAPER, candidate)]
    if name == "held-out":
        return [[candidate, PAPER, *PEERS]]
    if name == "suite":
        return [[candidate, PAPER, *_saved_variants(experiment, candidate, store)]]
    return [[PAPER, candidate]]


def _saved_variants(experiment: Experiment, base: Preset, store: Store) -> list[Preset]:
    """Those that have been run and are at least as near to `base` as to the paper preset."""
    saved = (restore(fields) for instance in experiment.instances for fields in store.saved_presets(instance))
    near = {
        variant(base, differences(preset, base))
        for preset in filter(None, saved)
        if len(differences(preset, base)) <= len(differences(preset, PAPER))
    }
    return sorted(near, key=lambda preset: preset.name)


def _claim(line: Row) -> str | None:
    """The paper claims that each of these changes does harm."""
    if "better" not in line:
        return None
    balance = int(str(line["worse"])) - int(str(line["better"]))
    return "no evidence" if balance == 0 else "supported" if balance > 0 else "contradicted"


def _side_by_side(rows: list[Row]) -> list[Row]:
    table: dict[str, dict[str, object]] = {}
    for row in rows:
        label = f"{'scrambled ' * (row['family'] == 'scrambled')}{row['problem']} M={row['n_obj']}"
        sign = {"better": " +", "worse": " -", "similar": " ="}.get(str(row.get("mark")), "")
        table.setdefault(label, {"instance": label})[str(row["method"])] = f"{row['median']:.4g}{sign}"
    return list(table.values())
