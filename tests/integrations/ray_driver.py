"""Runs a Ray Tune script on a local Ray instance and saves its trials. Only for a namespace without a network."""

import json
import runpy
import socket
import sys
from pathlib import Path

if __name__ == "__main__":
    # Ray probes outside addresses as it starts.
    if (interfaces := [name for _, name in socket.if_nameindex()]) != ["lo"]:
        sys.exit(f"refusing to start Ray with the interfaces {interfaces}")

    import ray

    ray.init(address="local", num_cpus=2, include_dashboard=False, object_store_memory=10**8)
    try:
        script = runpy.run_path(sys.argv[1], run_name="__main__")
        trials = [
            {"params": t.params, "state": t.state.name, "values": t.values}
            | {"start": t.datetime_start.timestamp(), "end": t.datetime_complete.timestamp()}
            for t in script["search"]._ot_study.trials
        ]
        outcome = {"errors": script["results"].num_errors, "trials": trials}
        stopped = [result for result in script["results"] if result.metrics.get("stopped_early")]
        for key, results in (("stopped_at", stopped), ("ended_at", script["complete"])):
            outcome[key] = [result.metrics["training_iteration"] for result in results]
        Path(sys.argv[2]).write_text(json.dumps(outcome))
    finally:
        ray.shutdown()
