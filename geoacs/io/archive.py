"""Zip files, checked for size before they are unpacked."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from geoacs.columns import quoted
from geoacs.errors import GeoacsError

MOST_UNPACKED_BYTES = 8 * 2**30
_MAPS = {".shp", ".gpkg", ".geojson", ".fgb", ".parquet", ".tif", ".tiff", ".tab", ".gml", ".kml"}
_TABLES = {".csv", ".tsv", ".xlsx"}


def check_unpacked_size(path: Path, most: int = MOST_UNPACKED_BYTES) -> None:
    """Refuse a zip (an xlsx is one) that unpacks to more than ``most`` bytes."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > most:
        raise GeoacsError(
            f"{path.name} unpacks to {size / 2**30:,.1f} GB, more than the limit of {most / 2**30:g} GB. "
            "Save only the data that you need, as a GeoPackage or CSV."
        )


@contextmanager
def unpacked(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """The data file in a zip, in a temporary folder; and ``layer``, unless it served to choose that file."""
    with TemporaryDirectory(prefix="geoacs-", ignore_cleanup_errors=True) as folder:
        try:
            check_unpacked_size(path)
            with zipfile.ZipFile(path) as archive:
                members = {
                    PurePosixPath(each.filename.replace("\\", "/")): each for each in archive.infolist()
                }
                chosen, layer = _choose(list(members), layer, path.name)
                for name in filter(partial(_is_part_of, chosen), members):
                    # Our own name for each part: a member's may be garbled, or lead out of the folder.
                    part = Path(folder, path.stem + name.suffix.lower())
                    with archive.open(members[name]) as packed, part.open("wb") as file:
                        shutil.copyfileobj(packed, file)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise GeoacsError(
                f"{path.name} cannot be unpacked: {error}. Unzip it or fetch it again."
            ) from error
        yield Path(folder, path.stem + chosen.suffix.lower()), layer


def _is_part_of(main: PurePosixPath, name: PurePosixPath) -> bool:
    return (name.parent, name.stem.lower()) == (main.parent, main.stem.lower()) and name.suffix[1:].isalnum()


def _choose(names: list[PurePosixPath], layer: str | None, source: str) -> tuple[PurePosixPath, str | None]:
    names = [name for name in names if not name.name.startswith("._")]  # macOS adds one for each file.
    maps = [name for name in names if name.suffix.lower() in _MAPS]
    tables = [name for name in names if name.suffix.lower() in _TABLES]
    named = [name for name in maps + tables if layer in (name.stem, name.name, str(name))]
    candidates = named or maps or tables
    if not candidates:
        raise GeoacsError(f"{source} holds no map or table that geoacs reads. Unzip it and name the file.")
    if len(candidates) > 1:
        raise GeoacsError(f"{source} holds {quoted(candidates, most=20)}. Choose one with --layer.")
    return candidates[0], None if named else layer
