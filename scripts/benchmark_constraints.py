"""Constraints, equalities, aspirations and `tol`, beside pymoo's algorithms or known fronts. Prints Markdown tables.

    python scripts/benchmark_constraints.py suites designs equalities aspirations tol [--runs 10] [--peer-runs 2]

Needs the `experiments` extra. Peers' fronts are kept in `--cache`, so only the first call is slow.
"""

import argparse
from pathlib import Path

from constraint_benchmarks import tables

TABLES = {name: getattr(tables, name) for name in ("suites", "designs", "equalities", "aspirations", "tol")}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--problems", nargs="+", help="only these of the tables' problems")
    parser.add_argument("--evals", type=int, help="the budget, in place of each table's own")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--peer-runs", type=int, default=2)
    parser.add_argument("--preset", default="adaptive")
    parser.add_argument("--cache", type=Path, default=Path("runs/constraint-peers"))
    options = parser.parse_args(arguments)
    for name in options.tables:
        for number, row in enumerate(TABLES[name](options)):
            print("|", " | ".join(row), "|", flush=True)
            if not number:
                print("|---" * len(row) + "|")
        print()


if __name__ == "__main__":
    main()
