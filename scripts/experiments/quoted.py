"""The figures printed in the paper; paper_tables.md gives the credit."""

import csv
import functools
from pathlib import Path

from experiments.catalog import Instance


def quoted(table: int | None, instance: Instance) -> dict[str, float]:
    """Each algorithm's median in that table, or nothing if the instance is not in it."""
    if instance.family != "built-in":
        return {}
    return _tables().get((table, instance.problem, instance.n_obj, instance.n_var), {})


def quoted_igd(instance: Instance) -> dict[str, float]:
    """The same, from whichever of the tables that compare algorithms by IGD has the instance."""
    return quoted(2, instance) or quoted(5, instance) or quoted(6, instance)


@functools.cache
def _tables() -> dict[tuple[int | None, str, int, int], dict[str, float]]:
    tables: dict[tuple[int | None, str, int, int], dict[str, float]] = {}
    with Path(__file__).with_name("paper_tables.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            key = int(row["table"]), row["problem"], int(row["n_obj"]), int(row["n_var"])
            tables.setdefault(key, {})[row["algorithm"]] = float(row["mean"])
    return tables
