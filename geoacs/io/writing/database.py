"""A GeoPackage as the SQLite database that it is, for changing a few cells and nothing else.

While a connection is open, nothing else in this process may open the file: GDAL has its own copy of
SQLite, and on POSIX closing any handle to a file drops all of the process's locks on it.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from geoacs.core.errors import GeoacsError

_PATIENCE = 5.0  # seconds to wait for another program's lock
_SPILL = False  # so that the file itself is touched only in the moment of the commit
# The spatial index's triggers name these functions, but call them only when a geometry or a key changes.
_SPATIAL_FUNCTIONS = ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY")


class Tables:
    """The tables of a GeoPackage, within one transaction."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def columns(self, table: str) -> list[str]:
        return [name for (name,) in self._database.execute("SELECT name FROM pragma_table_info(?)", [table])]

    def read(self, table: str, columns: Sequence[str]) -> pd.DataFrame:
        """Cells as they are stored, by row key. GDAL would read text in a numeric column as 0."""
        names = ", ".join(f"{quoted_name(table)}.{quoted_name(name)}" for name in columns)
        rows = self._database.execute(
            f"SELECT _rowid_, {names} FROM {quoted_name(table)} ORDER BY 1"
        ).fetchall()
        return pd.DataFrame(rows, columns=[None, *columns], dtype=object).set_index([None]).infer_objects()

    def update(self, table: str, column: str, keys: Iterable[int], values: Iterable[Any]) -> None:
        rows = [
            (None if pd.isna(value) else value, int(key)) for key, value in zip(keys, values, strict=True)
        ]
        self._write(
            table, f"UPDATE {quoted_name(table)} SET {quoted_name(column)} = ? WHERE _rowid_ = ?", rows
        )

    def append(self, table: str, rows: pd.DataFrame) -> None:
        names, marks = ", ".join(map(quoted_name, rows.columns)), ", ".join("?" * rows.shape[1])
        cells = rows.astype(object).where(rows.notna(), None).to_numpy().tolist()
        self._write(table, f"INSERT INTO {quoted_name(table)} ({names}) VALUES ({marks})", cells)

    def extend(self, table: str, rows: pd.DataFrame) -> None:
        """Append rows, after adding the table, or the columns that it lacks, as text."""
        if not self.columns(table):
            self._database.execute(f"CREATE TABLE {quoted_name(table)} (fid INTEGER PRIMARY KEY NOT NULL)")
            self._database.execute(
                "REPLACE INTO gpkg_contents (table_name, data_type, identifier) VALUES (?1, 'attributes', ?1)",
                [table],
            )
        for name in rows.columns.difference(self.columns(table), sort=False):
            self._database.execute(f"ALTER TABLE {quoted_name(table)} ADD COLUMN {quoted_name(name)} TEXT")
        self.append(table, rows)

    def _write(self, table: str, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        if rows:
            self._database.executemany(statement, rows)
            self._database.execute(
                "UPDATE gpkg_contents SET last_change = strftime('%Y-%m-%dT%H:%M:%fZ') WHERE table_name = ?",
                [table],
            )


@contextmanager
def transaction(path: Path, *, writing: bool) -> Iterator[Tables]:
    """The file's tables. Changes are kept only if the block ends well, and then all at once."""
    try:
        with closing(_connect(path)) as database:
            database.execute(f"PRAGMA cache_spill = {_SPILL}")
            for name in _SPATIAL_FUNCTIONS:
                database.create_function(name, 1, lambda _: None, deterministic=True)
            database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            yield Tables(database)
            database.execute("COMMIT")
    except sqlite3.Error as error:
        if _is_locked(error):
            raise GeoacsError(
                f"{path.name} is in use by another program, and nothing was changed. Save or close it there, "
                "and try again."
            ) from error
        raise GeoacsError(
            f"{path.name} cannot be {'updated' if writing else 'read'} ({error}), and nothing was changed. "
            "Check that it is not read-only and that the disk has room, or go back to a copy."
        ) from error


def recover(path: Path) -> None:
    """Undo a commit that a kill cut short. GDAL opens files read-only, and so cannot."""
    if Path(f"{path}-journal").exists():
        with suppress(sqlite3.Error), closing(_connect(path)) as database:
            database.execute("SELECT count(*) FROM sqlite_master").fetchall()


def _is_locked(error: sqlite3.Error) -> bool:
    # An error that Python raised itself has no code. The low byte of an extended code is its primary one.
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=_PATIENCE, isolation_level=None)


def quoted_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
