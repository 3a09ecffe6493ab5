"""A way round pyogrio's reading of paths as URLs, which cuts them at a "!" or a ";"."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pyogrio.util import vsi_path


def _is_misread(path: Path) -> bool:
    return not path.is_dir() and path.suffix.lower() != ".zip" and vsi_path(str(path)) != str(path)


@contextmanager
def readable(path: Path) -> Iterator[Path]:
    """The file itself or, if pyogrio would misread its path, a copy of it and of its sidecars."""
    if not _is_misread(path):
        yield path
        return
    stem = path.stem.replace("!", "_").replace(";", "_")
    with TemporaryDirectory(prefix="geoacs-", ignore_cleanup_errors=True) as folder:
        for part in path.parent.iterdir():
            if part.stem == path.stem and part.is_file():
                shutil.copyfile(part, Path(folder, stem + part.suffix))
        yield Path(folder, stem + path.suffix)


@contextmanager
def writable(path: Path) -> Iterator[Path]:
    """The path itself or, if pyogrio would misread it, another whose file is then moved there."""
    if not _is_misread(path):
        yield path
        return
    with TemporaryDirectory(prefix="geoacs-", ignore_cleanup_errors=True) as folder:
        yield Path(folder, path.name)
        # A move would keep the private folder's ACL on Windows.
        shutil.copyfile(Path(folder, path.name), path)
