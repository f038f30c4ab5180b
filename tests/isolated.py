"""Runs a command in a network namespace of its own, which has nothing but loopback."""

import os
import shutil
import socket
import struct
import subprocess
import sys

UNSHARE = ["unshare", "--map-root-user", "--net"]
SET_INTERFACE_FLAGS = 0x8914


def without_network():
    """What to put before the command. Skips the test where that cannot work."""
    import pytest

    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"], check=False).returncode:
        pytest.skip("needs unshare and user namespaces, to run with no network but loopback")
    return [*UNSHARE, sys.executable, "-P", __file__]


def set_loopback(*, up):
    import fcntl

    if not os.environ.get("OWN_NETWORK") or [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("refusing to touch a network that `without_network` did not make")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", up))


if __name__ == "__main__":
    os.environ["OWN_NETWORK"] = "1"
    set_loopback(up=True)
    os.execvp(sys.argv[1], sys.argv[1:])
