"""Keeps processes that are forked after our tensor work from hanging.

GNU OpenMP keeps a team of threads for each thread that has run a parallel operation. A forked child inherits the record
of that team but not its threads, and its first parallel operation waits for them for ever.
"""

import ctypes
import functools
import os
import sys

import torch

_OMP_PAUSE_SOFT = 1


@functools.cache
def make_fork_safe() -> None:
    """From now on, end the team before each fork. Parent and child each start a new one when they need it."""
    if sys.platform != "linux":
        return
    # Looking through torch's own library finds the runtime that it uses, whichever others are loaded.
    libraries = ctypes.CDLL(torch._C.__file__)
    if hasattr(libraries, "__kmpc_fork_call") or not hasattr(libraries, "GOMP_parallel"):
        return  # The runtimes of LLVM and Intel look after forks themselves.
    if hasattr(libraries, "omp_pause_resource_all"):
        os.register_at_fork(before=functools.partial(libraries.omp_pause_resource_all, _OMP_PAUSE_SOFT))
    else:
        # Before OpenMP 5 a team cannot be ended. One thread needs none, which is also what a DataLoader relies on.
        os.register_at_fork(after_in_child=functools.partial(torch.set_num_threads, 1))
