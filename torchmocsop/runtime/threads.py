"""One thread for small searches.

torch splits even small sorts and products among its threads, and waits for the slowest. That gains nothing, and
doubles the time as soon as another process takes one of the cores.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch

# Numbers that a selection goes through, from which on more threads pay.
_LARGE = 500_000


def search_threads(runs: int, pop_size: int, n_var: int, n_obj: int) -> AbstractContextManager[None]:
    """A context for the search's own arithmetic. The user's objective and callbacks belong outside it."""
    is_small = runs * pop_size * (4 * n_var + pop_size * n_obj / 4) < _LARGE
    return _one_thread() if is_small and torch.get_num_threads() > 1 else nullcontext()


@contextmanager
def _one_thread() -> Iterator[None]:
    set_openmp, swap_mkl = _setters()
    count, mkl_count = torch.get_num_threads(), swap_mkl(1)
    try:
        set_openmp(1)
        yield
    finally:
        set_openmp(count)
        swap_mkl(mkl_count)


@functools.cache
def _setters() -> tuple[Callable[[int], object], Callable[[int], int]]:
    """They affect the calling thread alone, whereas `torch.set_num_threads` also reaches threads that start later."""
    linked = ctypes.CDLL(torch._C.__file__)
    if not hasattr(linked, "omp_set_num_threads"):
        return torch.set_num_threads, int
    return linked.omp_set_num_threads, getattr(linked, "MKL_Set_Num_Threads_Local", int)
