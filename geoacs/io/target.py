"""Writing a file all or nothing, and never over an input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from geoacs.errors import GeoacsError

FilePath = str | os.PathLike[str]

_SHAPEFILE_PARTS = {".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx"}
# SQLite and GDAL would apply these leftovers of the old file to the new one.
_LEFTOVERS = ("-wal", "-shm", "-journal", ".aux.xml", ".ovr")


def check_target(
    path: FilePath, *, overwrite: bool, inputs: Iterable[FilePath] = (), suffixes: tuple[str, ...] = ()
) -> Path:
    """Refuse an output that cannot or must not be written, before any work is done."""
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise GeoacsError(f"{target} is a folder. Give the name of a file to write.")
        if any(_belongs_to(target, Path(source).expanduser()) for source in inputs):
            raise GeoacsError(f"{target} is an input, and inputs are never overwritten. Choose another name.")
        if suffixes and target.suffix.lower() not in suffixes:
            raise GeoacsError(f"{target}: the name of this output must end in {' or '.join(suffixes)}.")
        if not target.parent.is_dir():
            raise GeoacsError(f"{target}: the folder {target.parent} does not exist. Create it first.")
        if target.exists() and not overwrite:
            raise GeoacsError(f"{target} already exists. Choose another name, or give --overwrite.")
        if target.exists() and not target.is_file():
            raise GeoacsError(f"{target} is not an ordinary file. Choose another name.")
        if not os.access(target.parent, os.W_OK):
            raise GeoacsError(f"{target}: the folder {target.parent} is read-only. Choose another.")
    except OSError as error:
        raise _cannot_write(target, error) from error
    return target


def _belongs_to(target: Path, source: Path) -> bool:
    if {source.suffix.lower(), target.suffix.lower()} <= _SHAPEFILE_PARTS:
        target = target.with_suffix(source.suffix)
    return target.exists() and source.exists() and target.samefile(source)


def _cannot_write(target: Path, error: OSError) -> GeoacsError:
    return GeoacsError(
        f"{target} cannot be written: {error.strerror or error}. "
        "Close it in other programs and check the free space, or choose another name."
    )


@contextmanager
def all_or_nothing(path: FilePath, *, overwrite: bool, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """A temporary path that becomes ``path`` if the block succeeds, and vanishes if it does not."""
    target = check_target(path, overwrite=overwrite, inputs=inputs)
    try:
        with TemporaryDirectory(prefix=".geoacs-", dir=target.parent, ignore_cleanup_errors=True) as folder:
            draft = Path(folder, f"draft{target.suffix}").absolute()
            yield draft
            check_target(target, overwrite=overwrite)
            _replace(target, draft)
    except OSError as error:
        raise _cannot_write(target, error) from error


def _replace(target: Path, draft: Path) -> None:
    """Swap the draft in. The old file keeps its journal if that fails, since it may hold saved edits."""
    moved: list[Path] = []
    try:
        for leftover in (target.with_name(target.name + ending) for ending in _LEFTOVERS):
            if os.path.lexists(leftover):
                leftover.replace(draft.with_name(f"old{len(moved)}"))
                moved.append(leftover)
        draft.replace(target)
    finally:
        if draft.exists():
            for number, leftover in enumerate(moved):
                draft.with_name(f"old{number}").replace(leftover)
