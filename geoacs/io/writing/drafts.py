"""The hidden folders in which files are built, and the clearing of those that a killed run left."""

import os
import re
import shutil
import socket
import sqlite3
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

_NAME = re.compile(r"\.geoacs-(?:(?P<machine>[0-9a-f]{8})-[0-9a-f]{12}|[a-z0-9_]{8})")
_CONTENT = re.compile(r"draft(\..*)?|before\d+|lock|held")
_LONGEST_RUN = 24 * 3600  # seconds without a write, after which a folder of unknown owner is abandoned


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A new hidden folder, marked as in use until the block ends and then removed."""
    folder = parent.absolute() / f".geoacs-{_machine()}-{uuid.uuid4().hex[:12]}"
    # Not mkdtemp: on Windows its folder is the owner's alone, and so is every file that is moved out of it.
    folder.mkdir()
    try:
        with ExitStack() as held:
            with suppress(sqlite3.Error):  # some shared drives have no locks
                held.enter_context(_locked(folder))
                (folder / "held").touch()
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(parent: Path) -> None:
    """Remove the draft folders of runs that are no longer alive."""
    with suppress(OSError):
        for folder in list(parent.glob(".geoacs-*")):
            with suppress(OSError, sqlite3.Error):
                if _is_abandoned(folder):
                    shutil.rmtree(folder)


def _is_abandoned(folder: Path) -> bool:
    name = _NAME.fullmatch(folder.name)
    if name is None or folder.is_symlink():
        return False
    files = list(folder.iterdir())
    is_ours = all(_CONTENT.fullmatch(file.name) and file.is_file() for file in files)
    if not is_ours or not (files or name["machine"]):
        return False
    if (folder / "held").exists():
        with _locked(folder):  # which fails while the run is alive
            # Another machine's lock may not be visible from here.
            if name["machine"] == _machine():
                return True
    return time.time() - max(Path(path).stat().st_mtime for path in files or [folder]) > _LONGEST_RUN


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """SQLite's lock is the same on every system, and ends with its process however that dies."""
    with closing(sqlite3.connect(folder / "lock", timeout=0, isolation_level=None)) as lock:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
        yield


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"
