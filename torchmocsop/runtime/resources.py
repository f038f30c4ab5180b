"""Refusing a request that cannot fit in memory."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import torch

from torchmocsop.algorithm.memory import memory_needed
from torchmocsop.algorithm.operators.base import Layout
from torchmocsop.runtime.settings import Settings

# Requests below this size are not worth asking the system about.
TRIVIAL_BYTES = 32 * 2**20
# The best-of-everything set grows to twice its cap between merges, and a merge copies it.
BEST_SET_COPIES = 4
# Per cgroup version: its mount, the files of limit and usage, and the name of the cache that can be reclaimed.
CGROUP_V2 = ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file")
CGROUP_V1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def require_memory(settings: Settings, is_training: bool = False) -> None:
    """Raise MemoryError, with the size needed, unless the search fits on its device."""
    n_var, dtype, device = len(settings.lower), settings.lower.dtype, settings.lower.device
    has_grid = settings.encoding is not None and settings.encoding.grid is not None
    kind = {"gradients": settings.gradients, "is_training": is_training, "has_grid": has_grid}
    needed = memory_needed(
        settings.runs, Layout(settings.pop_size, n_var, settings.n_obj), dtype, settings.preset, **kind
    )
    needed += BEST_SET_COPIES * settings.runs * (settings.keep_best or 0) * (n_var + settings.n_obj) * dtype.itemsize
    available = available_memory(device) if needed > TRIVIAL_BYTES else None
    if available is not None and needed > available:
        best = f", keep_best={settings.keep_best}" if settings.keep_best else ""
        raise MemoryError(
            f"pop_size={settings.pop_size}, runs={settings.runs}{best} with {n_var} variables and {settings.n_obj} "
            f"objectives needs about {needed / 1e9:,.1f} GB of memory on {device}, "
            f"but {available / 1e9:,.1f} GB is available"
        )


def available_memory(device: torch.device) -> int | None:
    """Bytes that this process can still allocate on the device, or None where the system does not say."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return host_memory(Path("/")) if device.type == "cpu" else None


def host_memory(root: Path) -> int | None:
    """The least of free memory and the room under each limit on this process, from the files under `root`."""
    rooms = list(_cgroup_rooms(root))
    try:
        rooms.append(_field(root / "proc/meminfo", "MemAvailable:") * 1024)
    except (OSError, ValueError):
        with suppress(AttributeError, OSError, ValueError):
            rooms.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limit = _field(root / "proc/self/limits", "Max address space")
        rooms.append(limit - _field(root / "proc/self/status", "VmSize:") * 1024)
    return max(min(rooms), 0) if rooms else None


def _cgroup_rooms(root: Path) -> Iterator[int]:
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, usage, cache = CGROUP_V1 if controllers else CGROUP_V2
        group = Path(name.lstrip("/"))
        # A scheduler may set the limit on any ancestor. A level without one has no file, or the word "max".
        for folder in (root / mount / level for level in (group, *group.parents)):
            with suppress(OSError, ValueError):
                used = _field(folder / usage, "") - _field(folder / "memory.stat", cache)
                yield _field(folder / limit, "") - used


def _field(path: Path, label: str) -> int:
    """The number that follows `label` at the start of a line."""
    for line in path.read_text().splitlines():
        if line.startswith(label):
            return int(line.removeprefix(label).split()[0])
    raise ValueError(f"{path} has no {label}")
