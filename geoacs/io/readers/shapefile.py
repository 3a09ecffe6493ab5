"""What GDAL lets pass in a shapefile: missing and damaged parts, and text in an unnamed code page."""

import codecs
import os
import re
from pathlib import Path

import pandas as pd

from geoacs.core.errors import GeoacsError, counted
from geoacs.io.text.codepages import detect_encoding

BYTES_AS_THEY_ARE = "ISO-8859-1"
# The values of a .dbf's language byte that programs write whatever the text is: none, and "ANSI".
_VAGUE_LANGUAGES = (b"\x00", b"\x03", b"\x57", b"\x58", b"\x59")
_HEADER_BYTES = 100
_INDEX_RECORD_BYTES = 8


def _part(path: Path, suffix: str) -> Path | None:
    spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next(filter(os.path.isfile, spellings), None)


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def check_parts(path: Path, source: str) -> None:
    """Refuse a shapefile that GDAL would read with columns, shapes or rows silently missing."""
    table, index = _part(path, ".dbf"), _part(path, ".shx")
    if table is None or index is None:
        missing = " and ".join(path.stem + suffix for suffix in (".dbf", ".shx") if not _part(path, suffix))
        raise GeoacsError(f"{source}: the shapefile lacks {missing}. Keep the .shp, .shx and .dbf together.")
    if path.stat().st_size < max(_HEADER_BYTES, 2 * int.from_bytes(_header(path)[24:28], "big")):
        raise GeoacsError(f"{source}: the .shp is cut short or damaged. Copy or export the shapefile again.")
    shapes = max(index.stat().st_size - _HEADER_BYTES, 0) // _INDEX_RECORD_BYTES
    rows = int.from_bytes(_header(table)[4:8], "little")
    if shapes != rows:
        raise GeoacsError(
            f"{source} has {counted(shapes, 'shape')} but {counted(rows, 'row')} in its .dbf, so they cannot "
            "be matched. Was the .dbf edited in a spreadsheet? Export the shapefile again."
        )


def declared_encoding(path: Path) -> str | None:
    """Python's name for the code page that the .cpg names, if it names one."""
    cpg = _part(path, ".cpg")
    name = cpg.read_bytes().decode("ascii", "ignore").strip().lower() if cpg else ""
    name = re.sub(r"^(?:iso)?[ _-]?8859[ _-]?|^2859(?=[1-9]$)", "iso8859-", name)
    name = re.sub(r"^(?:ansi|oem|windows|win|cp|ms)?[ _-]?(?=[0-9]+$)", "cp", name)
    try:
        # "ANSI" and "OEM" mean whatever the writer's Windows used, which need not be the reader's.
        known = codecs.lookup(name).name
        return known if known not in ("mbcs", "oem", "ascii") and b"a".decode(known) == "a" else None
    except (LookupError, ValueError):
        return None


def has_language_mark(path: Path) -> bool:
    """Whether the header of the .dbf names a code page, and no .cpg hides it from GDAL."""
    if (cpg := _part(path, ".cpg")) and cpg.read_bytes().strip():
        return False
    return _header(_part(path, ".dbf") or path)[29:30] not in _VAGUE_LANGUAGES


def recoded(table: pd.DataFrame, source: str, encoding: str | None) -> pd.DataFrame:
    """A table that was read byte for byte, in ``encoding`` or the one that its text turns out to have."""
    texts = {name: column for name, column in table.items() if pd.api.types.infer_dtype(column) == "string"}
    foreign = {
        name: text[text.str.contains(r"[^\x00-\x7f]", na=False)].unique() for name, text in texts.items()
    }
    words = [*table.columns, *(word for column in foreign.values() for word in column)]
    encoding = encoding or detect_encoding("\n".join(words).encode(BYTES_AS_THEY_ARE), source)
    # Unlike a plain decoder, this one lets pass a last letter that the width of its field cut in two.
    decoder = codecs.getincrementaldecoder(encoding)
    readings = {word: decoder().decode(word.encode(BYTES_AS_THEY_ARE)) for word in words}
    for name, text in texts.items():
        if len(foreign[name]):
            table[name] = text.map(readings).fillna(text)
    table.columns = [readings[name] for name in table.columns]
    return table
