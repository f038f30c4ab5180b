"""`torchmocsop show`."""

import argparse
from pathlib import Path

from torchmocsop import Result
from torchmocsop.cli import summary
from torchmocsop.cli.errors import refusals_as_usage_errors


def main(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.folder).expanduser()
    if (folder / "trials.jsonl").is_file():
        from torchmocsop.cli import study_summary

        study_summary.show(folder, arguments.weights, as_json=arguments.json)
        return 0
    pick = None
    with refusals_as_usage_errors():
        result = Result.load(folder)
        if len(result.f):
            row = result.pick(arguments.weights)
            values = {name: getattr(result, name)[row].tolist() for name in ("f", "g", "h", "x")}
            params = result.params(row)
            named = {"params": params} if isinstance(params, dict) else {}
            pick = {"row": row, "weights": arguments.weights, **values, **named}
    summary.report(summary.facts(result, folder) | {"pick": pick}, as_json=arguments.json)
    return 0
