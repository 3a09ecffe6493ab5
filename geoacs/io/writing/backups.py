"""Whether a file that is about to be replaced may hold fieldwork. In doubt, it does."""

import json
import os
import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

from geoacs.io.writing.database import quoted_name

JOURNALS = ("-wal", "-journal")

_SURVEY, _PLAN, _FIELD = "acs draw", "strata build", "export"
_LAYERS = {
    _SURVEY: {"units", "geoacs_log", "geoacs_links", "geoacs_order"},
    _PLAN: {
        "units",
        "strata",
        "sample",
        "gains",
        "clusters",
        "precision",
        "groups",
        "geoacs_pools",
        "geoacs_draws",
    },
}
_LAYERS["strata next"] = _LAYERS[_PLAN] | {"rounds", "history"}
_HOUSEKEEPING = re.compile(r"(gpkg|rtree|sqlite)_.*|geoacs_run|layer_styles|reading")
_SAMPLE_DESIGN = re.compile(
    r"(weight|stratum_size|population_size|cluster_probability|interviews|draw_order|spare"
    r"|rotation_group|entered_round)(_input.*)?",
    re.IGNORECASE,
)
_SEAL = "change_counter"
_STAMPED = (
    "SELECT 1 FROM gpkg_contents WHERE table_name != 'layer_styles' AND last_change > "
    "(SELECT last_change FROM gpkg_contents WHERE table_name = 'geoacs_run')"
)


def seal(draft: Path) -> None:
    """Note SQLite's count of changes in a new survey or plan. While the two agree, nobody has edited it."""
    if (count := _change_counter(draft)) is None:
        return
    with closing(sqlite3.connect(draft, isolation_level=None)) as database:
        run = _run(database)
        if run.get("command") in _LAYERS and _SEAL not in run:
            database.executescript(
                f"BEGIN; ALTER TABLE geoacs_run ADD COLUMN {_SEAL} INTEGER;"
                f"UPDATE geoacs_run SET {_SEAL} = {count + 1}; COMMIT"
            )


def may_hold_fieldwork(file: Path, successor: Path) -> bool:
    """Whether this is a survey, a field file or a stratified plan with anything in it that people entered."""
    try:
        if (count := _change_counter(file)) is None:
            return False
        with closing(sqlite3.connect(_read_only(file), uri=True)) as database:
            run = _run(database)
            if not run:
                return _has_design_columns(database)
            if run["command"] == _FIELD:
                return _has_journal(file) or _was_used_in_the_field(database)
            if run["command"] not in _LAYERS:
                return False
            options = json.loads(run["options"])
            if _has_journal(file) or _has_entries(database, run["command"], options):
                return True
            if run.get(_SEAL) == count:
                return False
            # Older files have no seal, and QGIS breaks one merely by opening the file.
            if _was_edited(database, run["command"]) or _change_counter(successor) is None:
                return True
            database.execute("ATTACH ? AS successor", [_read_only(successor)])
            return not _is_frame_carried_over(database, run["command"], options)
    except (OSError, sqlite3.Error, KeyError, TypeError, ValueError):
        return True


def _change_counter(file: Path) -> int | None:
    """None for a file that is no SQLite database."""
    with file.open("rb") as stream:
        header = stream.read(28)
    return int.from_bytes(header[24:]) if header.startswith(b"SQLite format 3\0") else None


def _read_only(file: Path) -> str:
    return f"file:{quote(os.fsencode(file), safe='')}?immutable=1"


def _has_journal(file: Path) -> bool:
    journals = (Path(f"{file}{ending}") for ending in JOURNALS)
    return any(journal.exists() and journal.stat().st_size > 0 for journal in journals)


def _tables(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _run(database: sqlite3.Connection) -> dict[str, Any]:
    if "geoacs_run" not in _tables(database):
        return {}
    rows = database.execute("SELECT * FROM geoacs_run")
    return dict(zip((column[0] for column in rows.description), rows.fetchone() or (), strict=False))


def _fields(database: sqlite3.Connection, table: str, schema: str = "main") -> list[str]:
    """The columns other than the row key and the geometry."""
    query = (
        "SELECT name FROM pragma_table_info(?1, ?2) WHERE NOT pk AND name NOT IN "
        f"(SELECT column_name FROM {schema}.gpkg_geometry_columns WHERE table_name = ?1)"
    )
    return [name for (name,) in database.execute(query, [table, schema])]


def _has_design_columns(database: sqlite3.Connection) -> bool:
    """A survey or a sample that has lost the record of its run, or was exported from QGIS."""
    for table in _tables(database):
        if not _HOUSEKEEPING.fullmatch(table):
            names = {name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [table])}
            if names >= {"initial", "status"} or names >= {"stratum", "stratum_size"}:
                return True
    return False


def _has_entries(database: sqlite3.Connection, command: str, options: dict[str, str]) -> bool:
    """Values in a survey, or a plan whose sample is no longer a plain extract of its units."""
    if command == _SURVEY:
        typed = f"SELECT 1 FROM units WHERE units.{quoted_name(options['value'])} IS NOT NULL"
        typed += " OR lower(units.status) = 'inaccessible'"
        return _any(database, typed) or (
            "geoacs_log" in _tables(database) and _any(database, "SELECT 1 FROM geoacs_log")
        )
    sample, units = (
        [name for name in _fields(database, table) if not _SAMPLE_DESIGN.fullmatch(name)]
        for table in ("sample", "units")
    )
    return {*sample} != {*units} or _has_rows_not_in(database, "sample", "units", units)


def _was_used_in_the_field(database: sqlite3.Connection) -> bool:
    """A field file's trigger records each save. An edit of any other kind leaves a later stamp on a layer."""
    return (
        not _any(database, "SELECT 1 FROM sqlite_master WHERE type = 'trigger' AND name = 'geoacs_next'")
        or _any(database, "SELECT 1 FROM geoacs_saves WHERE token != ''")
        or _any(database, _STAMPED)
    )


def _was_edited(database: sqlite3.Connection, command: str) -> bool:
    """Layers were added, or GDAL has stamped one since the record of the run, which is written last."""
    layers = {name for name in _tables(database) if not _HOUSEKEEPING.fullmatch(name)}
    return bool(layers - _LAYERS[command]) or _any(database, _STAMPED)


def _is_frame_carried_over(database: sqlite3.Connection, command: str, options: dict[str, str]) -> bool:
    """Whether the new file has every cell of the units that geoacs did not compute."""
    if command == _SURVEY:
        computed = {options["value"], "initial", "status"}
    else:
        computed = {"stratum"} if options.get("pred") else {"stratum", "pred", "var"}
        computed |= {"turn"} if options.get("rotation") else set()
    own = [name for name in _fields(database, "units") if name not in computed]
    return {*own} <= {*_fields(database, "units", "successor")} and not _has_rows_not_in(
        database, "main.units", "successor.units", own
    )


def _has_rows_not_in(database: sqlite3.Connection, table: str, other: str, columns: Sequence[str]) -> bool:
    names = ", ".join(map(quoted_name, columns))
    return _any(database, f"SELECT {names} FROM {table} EXCEPT SELECT {names} FROM {other}")


def _any(database: sqlite3.Connection, query: str) -> bool:
    return database.execute(f"{query} LIMIT 1").fetchone() is not None
