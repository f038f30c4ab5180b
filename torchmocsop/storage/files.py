"""The stored formats of a run folder: written whole or not at all, and read without running code."""

import json
import os
import re
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import torch

from torchmocsop._checks import shown

FORMAT = "torchmocsop"
VERSION = 3
CHECKPOINT, DESCRIPTION, FRONT = "checkpoint.pt", "run.json", "front.csv"
# What marks the folder of a tuning study instead.
TRIALS = "trials.jsonl"

PathLike = str | os.PathLike[str]

# pathlib turns the two slashes into one. A single letter is a drive.
_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+::)*[a-zA-Z][a-zA-Z0-9+.-]+:[/\\]")
# Seconds. Windows cannot replace a file while a reader, such as a virus scanner, has it open.
_RETRY_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0)


def local_folder(folder: object, name: str = "log_dir") -> Path:
    """The folder as an absolute path, because an objective may change the working directory."""
    if not isinstance(folder, str | os.PathLike) or not (text := os.fsdecode(folder)):
        raise TypeError(f"{name} must be the path of a folder, got {shown(folder)}")
    if text.startswith("file:/") and (url := urlsplit(text)).netloc in ("", "localhost"):
        from urllib.request import url2pathname

        text = url2pathname(url.path)
    elif _URL.match(text):
        raise ValueError(
            f"{name} must be a local or mounted folder, got the URL {shown(text)}. Mount the bucket, or use a local "
            "folder and copy it, as with fsspec's put(folder, url, recursive=True), and back before you resume"
        )
    return Path(text).expanduser().absolute()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft path to write, which takes the place of `path` only once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        for wait in _RETRY_WAITS:
            with suppress(PermissionError):
                draft.replace(path)
                return
            time.sleep(wait)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    """Clear away what a killed process was writing."""
    with suppress(OSError):
        for name in (CHECKPOINT, DESCRIPTION, FRONT):
            for draft in folder.glob(f".{name}.*.partial"):
                draft.unlink()


def stamped(content: Mapping[str, Any]) -> dict[str, Any]:
    """The content, with the name and version of its format."""
    return {"format": FORMAT, "version": VERSION, **content}


def check_format(content: object, source: str) -> dict[str, Any]:
    """The content, if it is ours and not from a later release."""
    if not isinstance(content, Mapping) or str(content.get("format")) != FORMAT:
        raise ValueError(f"{source} was not written by torchmocsop's optimizer")
    version = content.get("version")
    if not isinstance(version, int) or not 1 <= version <= VERSION:
        raise ValueError(
            f"{source} has format version {shown(version)}, and this release reads up to version {VERSION}; "
            "a newer format needs a newer torchmocsop"
        )
    return dict(content)


@contextmanager
def unpacking(source: str) -> Iterator[None]:
    """Report missing or misshapen parts of stored content as damage to `source`."""
    try:
        yield
    except (LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise ValueError(f"{source} is incomplete or damaged ({type(error).__name__}: {error})") from error


def write_checkpoint(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        try:
            torch.save(content, file)
        except RuntimeError as error:  # How torch's archive writer reports a full disk.
            raise OSError(str(error.__context__ or error)) from error


def read_checkpoint(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            # torch.load does not look at the checksums in the archive.
            with zipfile.ZipFile(file) as archive:
                if archive.testzip() is not None:
                    raise zipfile.BadZipFile("wrong checksum")
            file.seek(0)
            content = torch.load(file, map_location="cpu", weights_only=True)
        except MemoryError:
            raise
        except Exception as error:  # Foreign bytes can fail in any way.
            raise ValueError(f"{path} is truncated, damaged or not a torchmocsop checkpoint") from error
    return check_format(content, str(path))


def write_description(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(stamped(content), indent=2) + "\n", encoding="utf-8")


def read_metadata(folder: PathLike) -> dict[str, Any]:
    """The `metadata` that the run in this folder was given.

    Raises FileNotFoundError if the folder holds no run, and ValueError if its `run.json` cannot be understood.
    """
    path = local_folder(folder, "folder") / DESCRIPTION
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no run: it has no {DESCRIPTION}")
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is truncated, damaged or not JSON ({error})") from None
    metadata = check_format(content, str(path)).get("metadata")
    if not isinstance(metadata, dict):
        raise ValueError(f"{path} is damaged: its metadata must be an object, got {shown(metadata)}")
    return metadata
