"""An index on disk from a kernel and its arguments to its compiled library.

Inductor finds its cached code only after a kernel has been traced again, which takes longer than many a search. The
index lies in Inductor's own folder, beside the libraries, so that both are cleared together.
"""

import functools
import getpass
import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import Kernel
from torchmocsop.algorithm.backend.inductor import Library
from torchmocsop.algorithm.backend.sizes import Term, meet


def load(kernel: Kernel, family: object, sizes: Sequence[int]) -> tuple[list[Term], Kernel] | None:
    """The stored code for arguments of this `family` and these `sizes`, after its conditions on the sizes."""
    with suppress(OSError, KeyError):
        for entry in sorted(_folder(kernel, family).glob("*.pt")):
            with suppress(Exception):  # Whatever is absent or damaged is compiled again.
                conditions, library = torch.load(entry, weights_only=True)
                if meet(sizes, conditions):
                    return conditions, Library(**library).load()
    return None


def store(kernel: Kernel, family: object, conditions: list[Term], library: Library) -> None:
    with suppress(OSError, KeyError, RuntimeError):
        entry = _folder(kernel, family) / f"{_digest(conditions)}.pt"
        entry.parent.mkdir(parents=True, exist_ok=True)
        unfinished = entry.with_suffix(f".{os.getpid()}")
        torch.save((conditions, library._asdict()), unfinished)
        unfinished.replace(entry)


def _folder(kernel: Kernel, family: object) -> Path:
    if not kernel.__module__.startswith("torchmocsop."):
        raise KeyError("only the package's own source is part of the key")
    name, owner = (kernel.__module__, kernel.__qualname__), _described(getattr(kernel, "__self__", None))
    key = name, owner, family, _installation(), torch.get_num_threads(), torch.get_default_dtype(), os.getenv("CXX")
    folder = os.getenv("TORCHINDUCTOR_CACHE_DIR") or Path(tempfile.gettempdir(), f"torchinductor_{getpass.getuser()}")
    return Path(folder, "torchmocsop", _digest(key))


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _described(value: Any) -> object:
    """A problem by its contents, which its code has built in."""
    if isinstance(value, torch.nn.Module):
        return type(value), _described(vars(value))
    if isinstance(value, Tensor):
        return value.shape, value.dtype, hashlib.sha256(value.numpy(force=True).tobytes()).hexdigest()
    if isinstance(value, Mapping | tuple | list):
        return [_described(part) for part in (value.items() if isinstance(value, Mapping) else value)]
    return sorted(map(repr, value)) if isinstance(value, set) else value


@functools.cache
def _installation() -> tuple[str, ...]:
    """What else the code depends on. The machines of a cluster may share a folder and differ in their processors."""
    package, processor = Path(__file__).parents[2], platform.node()
    sources = (path for part in ("algorithm", "problems") for path in sorted((package / part).rglob("*.py")))
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    source = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
    return source, processor, sys.version, torch.__version__, torch.__file__
