"""Turning whatever is saved into CSV files, plots and summaries."""

from collections.abc import Mapping
from pathlib import Path

from experiments.catalog import Experiment
from experiments.comparison import Comparison, summary
from experiments.figures import PLOTS
from experiments.methods import Method, differences, restore, variant
from experiments.output import Row, markdown, read_csv, write_csv
from experiments.store import Store
from torchmocsop import Preset
from torchmocsop.algorithm.presets import PRESETS

PAPER = PRESETS["paper"]


def report(experiments: Mapping[str, Experiment], candidate: Preset, store: Store, published: Path, docs: Path) -> None:
    """`candidate` is compared with the paper preset and the peers. Files are read in `published`, written in `docs`."""
    for name, experiment in experiments.items():
        standing = read_csv(published / "data" / f"{name}.csv")
        groups = _groups(name, experiment, candidate, store)
        comparisons = [Comparison.load(experiment, methods, store) for methods in groups]
        tables = [rows for comparison in comparisons if (rows := comparison.rows(standing))]
        if experiment.ablations:
            tables = [rows for rows in tables if any(row["method"] != row["baseline"] for row in rows)]
        if not tables:
            print(f"{name}: nothing saved for seed {store.seed}\n")
            continue
        write_csv(docs / "data" / f"{name}.csv", [row for rows in tables for row in rows])
        print(f"{name}: {experiment.about}\n\n{markdown([line for rows in tables for line in summary(rows)])}")
        if name in ("suite", "held-out", "lsmop-many"):
            print(markdown(_side_by_side(tables[0])))
        if name in PLOTS and comparisons[0].records:
            (docs / "images").mkdir(parents=True, exist_ok=True)
            PLOTS[name](comparisons[0]).savefig(docs / "images" / f"{name}.png", dpi=90)


def _groups(name: str, experiment: Experiment, candidate: Preset, store: Store) -> list[list[Method]]:
    """The sets of methods to compare, each with its baseline first."""
    if experiment.ablations:
        return [[base, *(variant(base, changes) for changes in experiment.ablations)] for base in (PAPER, candidate)]
    if experiment.peers:
        return [[*experiment.peers, candidate, PAPER]]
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


def _side_by_side(rows: list[Row]) -> list[Row]:
    table: dict[str, dict[str, object]] = {}
    for row in rows:
        label = f"{'scrambled ' * (row['family'] == 'scrambled')}{row['problem']} M={row['n_obj']}"
        sign = {"better": " +", "worse": " -", "similar": " ="}.get(str(row.get("mark")), "")
        table.setdefault(label, {"instance": label})[str(row["method"])] = f"{row['median']:.4g}{sign}"
    return list(table.values())
