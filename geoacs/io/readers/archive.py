"""Zip, KMZ, tar and gzip files: the one map or table inside, with every file that belongs to it."""

import gzip
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from geoacs.core.errors import GeoacsError, warn
from geoacs.io.formats import RASTERS, TEXTS, WORKBOOKS
from geoacs.io.readers.statistical import PROGRAMS
from geoacs.tables.columns import quoted

MOST_UNPACKED_BYTES = 8 * 2**30
_MAPS = {".shp", ".gpkg", ".geojson", ".fgb", ".parquet", ".tif", ".tiff", ".tab", ".gml", ".kml", ".gdb"}
_TABLES = {".csv", ".tsv", ".xlsx"}
_RARER_MAPS = RASTERS | {".asc", ".gpx", ".dxf", ".mif", ".sqlite", ".geoparquet", ".geojsonl"}
_RARER_TABLES = {*WORKBOOKS, *PROGRAMS, ".gslib", ".dbf"}
# The first of these that an archive has is its data. The later ones are often notes and previews.
_RANKS = (
    _MAPS,
    _TABLES,
    _RARER_MAPS,
    _RARER_TABLES,
    TEXTS - {"", ".txt"},
    {".txt", ".json"},
    {".png", ".jpg"},
)
# What Survey Solutions adds to the answers.
_LOGS = "interview__(?:actions|comments|diagnostics|errors)|assignment__actions"
_FOLDER_PARTS = {".gdbtable": ".gdb", ".adf": ".adf"}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError)

Members = dict[PurePosixPath, Callable[[], Any]]


def check_unpacked_size(path: Path, most: int = MOST_UNPACKED_BYTES) -> None:
    """Refuse a zip (an xlsx is one) that unpacks to more than ``most`` bytes."""
    with zipfile.ZipFile(path) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), path, most)


def _check_size(size: int, path: Path, most: int = MOST_UNPACKED_BYTES) -> None:
    if size > most:
        raise GeoacsError(
            f"{path.name} unpacks to {size / 2**30:,.1f} GB, more than the limit of {most / 2**30:g} GB. "
            "Save only the data that you need, as a GeoPackage or CSV."
        )


@contextmanager
def unpacked(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """The data file in an archive, in a temporary folder; and ``layer``, unless it served to choose that file."""
    with TemporaryDirectory(prefix="geoacs-", ignore_cleanup_errors=True) as folder:
        try:
            with _members(path) as members:
                datasets = _datasets(members, path, layer)
                chosen, layer = _choose(list(datasets), layer, path.name)
                # Our own name for each part: a member's may be garbled, or lead out of the folder.
                main = Path(folder, path.stem + chosen.suffix.lower())
                size = 0
                for name, part in _parts(datasets[chosen], members, main):
                    part.parent.mkdir(exist_ok=True)
                    with members[name]() as packed, part.open("wb") as file:
                        while block := packed.read(2**20):
                            _check_size(size := size + file.write(block), path)
        except _DAMAGE as error:
            reason = str(error).splitlines()[0].rstrip(":")
            raise GeoacsError(
                f"{path.name} cannot be unpacked: {reason}. Unzip it or fetch it again."
            ) from error
        yield main, layer


@contextmanager
def _members(path: Path) -> Iterator[Members]:
    """A way to open each file in the archive."""
    if path.suffix.lower() in (".zip", ".kmz"):
        check_unpacked_size(path)
        with zipfile.ZipFile(path) as zipped:
            files = (each for each in zipped.infolist() if not each.is_dir())
            yield {PurePosixPath(f.filename.replace("\\", "/")): partial(zipped.open, f) for f in files}
    elif path.name.lower().endswith((".tar", ".tgz", ".tar.gz")):
        with tarfile.open(path) as tar:
            yield {PurePosixPath(each.name): partial(tar.extractfile, each) for each in tar if each.isfile()}
    else:
        yield {PurePosixPath(path.stem): partial(gzip.open, path)}


def _datasets(members: Members, path: Path, layer: str | None) -> dict[PurePosixPath, PurePosixPath]:
    """Each file, or folder that is one map, by a name whose ending tells its kind."""
    names = [name for name in members if not name.name.startswith("._")]  # macOS adds one for each file.
    if path.suffix.lower() == ".kmz":
        # Beside its placemarks, a KMZ may have icons and a page of links.
        names = [name for name in names if name.suffix.lower() == ".kml" and _has_placemarks(members[name])]
    if layer is None:
        names = (
            _darwin_core(members) or [name for name in names if not re.fullmatch(_LOGS, name.stem)] or names
        )
    datasets = {}
    for name in names:
        if kind := _FOLDER_PARTS.get(name.suffix.lower()):
            datasets[name.parent.parent / ((name.parent.stem or path.stem) + kind)] = name.parent
        else:
            datasets[name] = name
    return datasets


def _darwin_core(members: Members) -> list[PurePosixPath]:
    """The main table of a Darwin Core archive, such as GBIF's, which its meta.xml names."""
    for name in (name for name in members if name.name == "meta.xml"):
        with members[name]() as file:
            core = re.search(rb"(?s)<core\b.*?<location>\s*(.*?)\s*</location>", file.read(2**20))
        if core and (table := name.parent / core[1].decode(errors="replace")) in members:
            return [table]
    return []


def _has_placemarks(member: Callable[[], Any]) -> bool:
    with member() as file:
        return any(b"Placemark" in line for line in file)


def _parts(dataset: PurePosixPath, members: Members, main: Path) -> Iterator[tuple[PurePosixPath, Path]]:
    """The members that make up a dataset, such as a.tif, a.tfw and a.tif.aux.xml, and where each goes."""
    for name in members:
        if dataset not in members:
            if name.parent == dataset and re.fullmatch(r"\w[\w.-]*", name.name):
                yield name, main / name.name.lower()
        elif name.parent == dataset.parent and (
            ending := re.fullmatch(rf"(?i){re.escape(dataset.stem)}((?:\.[\w-]+)+)", name.name)
        ):
            yield name, main.with_name(main.stem + ending[1].lower())


def _choose(names: list[PurePosixPath], layer: str | None, source: str) -> tuple[PurePosixPath, str | None]:
    ranks = [[name for name in names if name.suffix.lower() in suffixes] for suffixes in _RANKS]
    named = [[name for name in rank if layer in (name.stem, name.name, str(name))] for rank in ranks]
    candidates = next(filter(None, named + ranks), None)
    if not candidates:
        raise GeoacsError(f"{source} holds no map or table that geoacs reads. Unzip it and name the file.")
    if len(candidates) > 1:
        raise GeoacsError(f"{source} holds {quoted(candidates, most=20)}. Choose one with --layer.")
    if candidates is ranks[1] and (maps := ranks[2]):
        warn(f'{source}: reading "{candidates[0]}", not {quoted(maps)}. Choose another with --layer.')
    return candidates[0], None if any(named) else layer
