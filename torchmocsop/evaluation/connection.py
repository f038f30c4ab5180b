"""Messages between rank 0 and the other ranks, over a gloo group that all optimizers of a process share."""

import atexit
import os
import pickle
import secrets
import socket
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from torch.distributed.rendezvous import rendezvous

# An evaluation may take days, so no timeout can tell a slow rank from a lost one. A process that dies closes its
# sockets. A host that vanishes leaves TCP's keepalive probes unanswered, which its kernel answers however busy it is.
_TIMEOUT = timedelta(days=30)
KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPALIVE": 60, "TCP_KEEPINTVL": 20, "TCP_KEEPCNT": 12}  # five minutes in all


class Connection:
    """Goes through host memory, so it works beside any backend that the objective uses."""

    def __init__(self) -> None:
        if not dist.is_available() or not (dist.is_initialized() or "RANK" in os.environ):
            raise RuntimeError("distributed=True needs processes started by torchrun, but RANK is not set")
        if not dist.is_initialized():
            store, rank, size = next(rendezvous("env://"))
            dist.init_process_group("gloo", store=_unused_part(store, rank, size), rank=rank, world_size=size)
            atexit.register(lambda: dist.destroy_process_group() if dist.is_initialized() else None)
        self.rank, self.size = dist.get_rank(), dist.get_world_size()
        store = _unused_part(dist.distributed_c10d._get_default_store(), self.rank, self.size)
        before = _open_sockets()
        group: Any = dist.ProcessGroupGloo(store, self.rank, self.size, _TIMEOUT)
        group.barrier().wait()
        self._group = group
        for descriptor, _ in _open_sockets() - before:
            _keep_alive(descriptor)

    @property
    def is_open(self) -> bool:
        return self._group is not None

    def close(self) -> None:
        """Any rank that waits for this one gets an error."""
        self._group = None

    def send(self, message: object, rank: int) -> None:
        data = torch.frombuffer(bytearray(pickle.dumps(message)), dtype=torch.uint8)
        for part in (torch.tensor([len(data)], device="cpu"), data):
            self._transfer("send", part, rank)

    def receive(self, rank: int) -> Any:
        length = self._transfer("recv", torch.empty(1, dtype=torch.int64, device="cpu"), rank)
        data = self._transfer("recv", torch.empty(int(length), dtype=torch.uint8, device="cpu"), rank)
        return pickle.loads(data.numpy().data)

    def _transfer(self, verb: str, tensor: torch.Tensor, rank: int) -> torch.Tensor:
        if not self.is_open:
            raise RuntimeError("the ranks have lost their connection: make a new optimizer on each, with resume=True")
        try:
            getattr(self._group, verb)([tensor], rank, 0).wait()
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError):
                raise RuntimeError(f"rank {self.rank} lost its connection to rank {rank}: {error}") from None
            raise
        return tensor


_shared: Connection | None = None


def connect() -> Connection:
    """The process's connection, made anew if it broke. Every rank must call this."""
    global _shared
    if _shared is None or not _shared.is_open:
        _shared = Connection()
        atexit.register(_shared.close)
    return _shared


def _unused_part(store: Any, rank: int, size: int) -> Any:
    """The store under a prefix that is new, and that all ranks share.

    torchrun's store outlives a failed attempt, with the addresses of its dead ranks. The count of restarts would not do
    as a prefix, since each node counts only its own failures. So rank 0 answers each rank's request by its token.
    """
    prefixed = dist.PrefixStore  # type: ignore[attr-defined]
    store, token = prefixed("torchmocsop", store), secrets.token_hex(8)
    if rank:
        store.set(f"request/{rank}", token)
        token = store.get(f"answer/{token}").decode()
        store.set(f"{token}/joined/{rank}", "yes")
    else:
        deadline = time.monotonic() + store.timeout.total_seconds()
        for other in range(1, size):
            while not store.check([f"{token}/joined/{other}"]):
                if time.monotonic() > deadline:
                    raise RuntimeError(f"rank {other} made no optimizer with distributed=True within {store.timeout}")
                store.set(f"answer/{store.get(f'request/{other}').decode()}", token)
                time.sleep(0.01)
    return prefixed(token, store)


def _open_sockets() -> set[tuple[int, int]]:
    """This process's, by descriptor and inode: gloo does not show its own. Empty on Windows."""
    found = set()
    for path in Path("/dev/fd").glob("*"):
        with suppress(OSError):
            if path.is_socket():
                found.add((int(path.name), path.stat().st_ino))
    return found


def _keep_alive(descriptor: int) -> None:
    with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as copy:
        copy.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in KEEPALIVE.items():
            if hasattr(socket, name):  # The names differ between Linux and macOS.
                copy.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
