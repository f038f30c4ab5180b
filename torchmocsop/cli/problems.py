"""`torchmocsop problems`."""

import argparse
import json

from torchmocsop import problems
from torchmocsop.cli.summary import emit, table


def main(arguments: argparse.Namespace) -> int:
    entries = []
    for name in problems.names():
        problem = problems.get(name)
        description = (type(problem).__doc__ or "").partition("\n")[0]
        entries.append({"name": name, "n_obj": problem.n_obj, "n_var": problem.n_var, "description": description})
    if arguments.json:
        emit(json.dumps(entries))
    else:
        rows = [("Name", "Objectives", "Variables", ""), *([*map(str, entry.values())] for entry in entries)]
        note = "These sizes are defaults: set --n-obj and --n-var. The ZDT problems always have two objectives."
        emit("\n".join([*table(rows), "", note]))
    return 0
