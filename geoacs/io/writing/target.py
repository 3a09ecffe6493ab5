"""Writing files all or nothing, never over an input, and never at the cost of fieldwork."""

import errno
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path

from geoacs.core.errors import GeoacsError, warn
from geoacs.io.writing.backups import JOURNALS, may_hold_fieldwork, seal
from geoacs.io.writing.drafts import clear_abandoned, draft_folder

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
        _probe(target)
    except OSError as error:
        raise _cannot_write(target, error) from error
    return target


def _probe(target: Path) -> None:
    """Write beside the target. Asking is no use on Windows, where ``os.access`` ignores permissions."""
    try:
        with draft_folder(target.parent) as folder:
            (folder / "draft").write_bytes(b"\0")
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            raise GeoacsError(
                f"{target}: the folder {target.parent} is read-only. Choose another."
            ) from error
        raise


def _belongs_to(target: Path, source: Path) -> bool:
    if {source.suffix.lower(), target.suffix.lower()} <= _SHAPEFILE_PARTS:
        target = target.with_suffix(source.suffix)
    return target.exists() and source.exists() and target.samefile(source)


def _cannot_write(target: Path, error: Exception) -> GeoacsError:
    return GeoacsError(
        f"{target} cannot be written: {getattr(error, 'strerror', None) or error}. "
        "Close it in other programs and check the free space, or choose another name."
    )


@dataclass(frozen=True)
class _Finished:
    draft: Path
    target: Path
    overwrite: bool
    keep: bool


@dataclass(frozen=True)
class _Batch:
    folders: ExitStack
    files: list[_Finished] = field(default_factory=list)


_batch: ContextVar[_Batch | None] = ContextVar("batch", default=None)


@contextmanager
def all_together() -> Iterator[_Batch]:
    """Hold back every file written in the block. At its end they all take their names, or none does."""
    if outer := _batch.get():
        yield outer
        return
    with ExitStack() as folders:
        token = _batch.set(batch := _Batch(folders))
        try:
            yield batch
        finally:
            _batch.reset(token)
        kept = _move_in(batch.files)
    for target, copy in kept.items():
        warn(f"The old {target.name} may hold fieldwork, so it is kept as {copy}.")


@contextmanager
def all_or_nothing(
    path: FilePath,
    *,
    overwrite: bool,
    inputs: Iterable[FilePath] = (),
    keep: bool | Callable[[Path], bool] = False,
) -> Iterator[Path]:
    """A temporary path that becomes ``path`` if the block succeeds, and vanishes if it does not.

    With ``keep``, a file that it replaces is kept beside it, as a GeoPackage with fieldwork always is.
    A function decides that from the finished draft.
    """
    target = check_target(path, overwrite=overwrite, inputs=inputs)
    with all_together() as batch:
        clear_abandoned(target.parent)
        try:
            draft = batch.folders.enter_context(draft_folder(target.parent)) / f"draft{target.suffix}"
            yield draft
            seal(draft)
        except (OSError, sqlite3.Error) as error:
            raise _cannot_write(target, error) from error
        is_kept = (target.exists() and keep(draft)) if callable(keep) else keep
        batch.files.append(_Finished(draft, target, overwrite, is_kept))


def _move_in(files: list[_Finished]) -> dict[Path, Path]:
    """Give every draft its name, or put everything back. Returns where old fieldwork is kept."""
    for file in files:
        check_target(file.target, overwrite=file.overwrite)
    kept: dict[Path, Path] = {}
    undo: list[Callable[[], object]] = []
    # Nothing can fail after the last, which therefore needs no spare copy.
    files = sorted(files, key=lambda file: file.draft.stat().st_size)
    try:
        for file in files:
            try:
                if file.target.exists() and (file.keep or may_hold_fieldwork(file.target, file.draft)):
                    kept[file.target] = _keep(file.target, undo)
                _replace(file, undo, is_last=file is files[-1])
            except OSError as error:
                raise _cannot_write(file.target, error) from error
    except BaseException:
        with suppress(OSError):  # stopping at a failure leaves the kept copy of a file that is not back
            for step in reversed(undo):
                step()
        raise
    return kept


def _keep(target: Path, undo: list[Callable[[], object]]) -> Path:
    """Give the file a second name. Its journal goes with it, since that may hold saved edits."""
    names = (target.with_stem(f"{target.stem}.kept-{number}") for number in count(1))
    kept = next(name for name in names if not any(os.path.lexists(f"{name}{e}") for e in ("", *_LEFTOVERS)))
    for ending in ("", *JOURNALS):
        if (old := Path(f"{target}{ending}")).exists():
            _duplicate(old, copy := Path(f"{kept}{ending}"))
            undo.append(copy.unlink)
    return kept


def _replace(file: _Finished, undo: list[Callable[[], object]], *, is_last: bool) -> None:
    """Swap the draft in by one rename, so that even a kill leaves a whole file under the name."""
    target, spares = file.target, (file.draft.with_name(f"before{number}") for number in count())
    for leftover in (Path(f"{target}{ending}") for ending in _LEFTOVERS):
        if os.path.lexists(leftover):
            undo.append(partial(leftover.replace(next(spares)).replace, leftover))
    put_back: Callable[[], object] = target.unlink
    if target.exists() and not is_last:
        _duplicate(target, spare := next(spares))
        put_back = partial(spare.replace, target)
    file.draft.replace(target)
    if is_last:
        undo.clear()
    else:
        undo.append(put_back)


def _duplicate(file: Path, copy: Path) -> None:
    # Windows could not remove the link again while another program has the file open.
    if os.name != "nt" and not file.is_symlink():
        with suppress(OSError):
            return os.link(file, copy)
    copy.touch(exist_ok=False)
    try:
        shutil.copyfile(file, copy)
    except BaseException:
        copy.unlink()
        raise
