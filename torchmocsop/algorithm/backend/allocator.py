"""Keeping freed memory with the process, since a page that the system hands out afresh costs more than its use."""

import ctypes
import os
import platform
import weakref

import torch

# glibc learns from blocks of up to 32 MiB, and always maps larger ones afresh.
_LARGEST_KEPT_BLOCK = 30 << 20
# Parameters of mallopt, and glibc's own limit on mapped blocks.
_TRIM_THRESHOLD, _MMAP_MAX, _USUAL_MMAP_MAX = -1, -4, 65536

_large_searches: set[int] = set()


def keep_temporaries_mapped(search: object, largest_bytes: int) -> None:
    """Spare the generations of a `search` on the CPU most of their page faults.

    With tensors too large for glibc to keep of itself, it is told to keep everything for as long as the search lives.
    That affects the whole process, so it is not done to a user who has tuned the allocator.
    """
    # glibc gives freed memory back unless it has seen a larger block come and go. This one is never touched.
    torch.empty(_LARGEST_KEPT_BLOCK, dtype=torch.uint8, device="cpu")
    if largest_bytes <= _LARGEST_KEPT_BLOCK or platform.libc_ver()[0] != "glibc":
        return
    if any(name.startswith(("MALLOC_MMAP", "MALLOC_TRIM", "GLIBC_TUNABLES")) for name in os.environ):
        return
    _large_searches.add(id(search))
    _configure(most_mapped=0, most_spare=-1)
    weakref.finalize(search, _release, id(search))


def _release(search: int) -> None:
    _large_searches.discard(search)
    if not _large_searches:
        _configure(most_mapped=_USUAL_MMAP_MAX, most_spare=2 * _LARGEST_KEPT_BLOCK)
        ctypes.CDLL(None).malloc_trim(0)


def _configure(most_mapped: int, most_spare: int) -> None:
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP_MAX, most_mapped)
    libc.mallopt(_TRIM_THRESHOLD, most_spare)
