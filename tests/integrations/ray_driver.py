"""Runs a Ray Tune script on a local Ray instance and saves its trials. Only for a namespace without a network."""

import fcntl
import json
import runpy
import socket
import struct
import sys
from pathlib import Path

SET_INTERFACE_FLAGS, UP = 0x8914, 1

if __name__ == "__main__":
    # Ray probes outside addresses as it starts.
    if (interfaces := [name for _, name in socket.if_nameindex()]) != ["lo"]:
        sys.exit(f"refusing to start Ray with the interfaces {interfaces}")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))

    import ray

    ray.init(address="local", num_cpus=2, include_dashboard=False, object_store_memory=10**8)
    try:
        script = runpy.run_path(sys.argv[1], run_name="__main__")
        trials = [
            {"params": t.params, "state": t.state.name, "values": t.values}
            | {"start": t.datetime_start.timestamp(), "end": t.datetime_complete.timestamp()}
            for t in script["search"]._ot_study.trials
        ]
        Path(sys.argv[2]).write_text(json.dumps({"errors": script["results"].num_errors, "trials": trials}))
    finally:
        ray.shutdown()
