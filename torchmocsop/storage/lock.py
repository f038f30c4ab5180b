"""One writer per folder. Readers never look at the lock."""

import errno
import os
import socket
import sys
import weakref
from contextlib import suppress
from pathlib import Path

from torchmocsop._text import printable

LOCK = ".writer.lock"
# Windows lets nobody read a locked byte, so it lies past the holder's name.
_LOCKED_BYTE = 4096


class FolderInUse(FileExistsError, RuntimeError):
    """Another optimizer or study writes to the folder, or has done so since this one read it."""


class FolderLock:
    """A lock of the operating system, which ends with its process or with this object, and which no fork inherits.

    Where the file system has no locks, or the folder cannot be written, `acquire` goes on without one.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK
        self._release: weakref.finalize[..., FolderLock] | None = None
        self._descriptor: int | None = None
        self._yields = False

    @property
    def held(self) -> bool:
        return self in _HELD

    def acquire(self, *, yields: bool = False) -> None:
        """Take the lock, or raise `FolderInUse`.

        With `yields`, another lock of this process may take it over: for loops of ask and tell, whose end nobody sees.
        """
        self._yields = yields
        if self.held:
            return
        for other in list(_HELD):
            if other._yields and other._path.resolve() == self._path.resolve():
                other.release()
        self._descriptor = _open_locked(self._path)
        if self._descriptor is not None:
            self._release = weakref.finalize(self, _remove, self._path, self._descriptor)
        _HELD.add(self)

    def release(self) -> None:
        _HELD.discard(self)
        if self._release is not None:
            self._release()


_HELD: weakref.WeakSet[FolderLock] = weakref.WeakSet()


def _open_locked(path: Path) -> int | None:
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except OSError:
            return None
        try:
            _lock(descriptor)
        except OSError as error:
            os.close(descriptor)
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return None
            raise FolderInUse(
                f"log_dir {path.parent} is in use by another writer ({_holder(path)}): wait until it has ended, "
                "stop it, or choose another folder"
            ) from None
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                break
        os.close(descriptor)
    with suppress(OSError):
        os.ftruncate(descriptor, 0)
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
    return descriptor


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _holder(path: Path) -> str:
    with suppress(OSError), path.open("rb", buffering=0) as file:
        if name := file.read(100):
            return printable(name.decode(errors="replace"))
    return "an unknown process"


def _remove(path: Path, descriptor: int) -> None:
    # Windows cannot remove an open file. Elsewhere it must go while it is still locked, unless it is another's by now.
    with suppress(OSError):
        if sys.platform != "win32" and os.path.samestat(os.fstat(descriptor), path.stat()):
            path.unlink()
    with suppress(OSError):
        os.close(descriptor)
        if sys.platform == "win32":
            path.unlink()


def _forget_in_child() -> None:
    """A forked worker that outlives its parent would keep the folder locked."""
    for lock in list(_HELD):
        if lock._release is not None and lock._release.detach() and lock._descriptor is not None:
            os.close(lock._descriptor)
    _HELD.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_in_child)
