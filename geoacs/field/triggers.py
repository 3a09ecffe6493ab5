"""A survey's rule as SQLite triggers, so that a field file marks the next units by itself.

Each save works the sample out afresh from the values, as `geoacs.acs.survey.advance` does. So a correction
shrinks it again, and the time depends on the size of the sample, not of the map. QField writes every cell of a
row back, stale ones too, so nothing is read from ``status`` but the word ``inaccessible``. No spatial function is
called: QField has failed on those. No name of the user's reaches the SQL unquoted.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoacs.acs.designs import Arcs, Generalised, jumps, steps
from geoacs.acs.survey import AHEAD, Queue, SurveyWorkings
from geoacs.core.arrays import FloatArray
from geoacs.field.sql_conditions import SqlCondition, compared_with
from geoacs.io.writing.database import quoted_name

ARC_KINDS = {"simple": (steps,), "jumped": (jumps,), "generalised": (steps, jumps)}
"""The designs that a field file can run. Of two kinds of arc, the second is taken above ``jump_above``."""
SAVES_TABLE = "geoacs_saves"

_TABLES = """
CREATE TABLE geoacs_arcs (tail INTEGER, kind INTEGER, head INTEGER, PRIMARY KEY (tail, kind, head)) WITHOUT ROWID;
CREATE TABLE geoacs_starts (position INTEGER, unit INTEGER, PRIMARY KEY (position, unit)) WITHOUT ROWID;
CREATE TABLE geoacs_reach (unit INTEGER, source INTEGER, position INTEGER, PRIMARY KEY (unit, source, position))
    WITHOUT ROWID;
CREATE TABLE geoacs_finds (position INTEGER);
CREATE TABLE geoacs_sample (unit INTEGER PRIMARY KEY);
CREATE TABLE geoacs_progress (busy INTEGER, horizon INTEGER, settled INTEGER, stop INTEGER, drawn INTEGER);
INSERT INTO geoacs_progress VALUES (0, 0, 0, 0, 0);
"""
_DRAWN, _HORIZON = "(SELECT drawn FROM geoacs_progress)", "(SELECT horizon FROM geoacs_progress)"
# CROSS JOIN fixes the order of the loops, which keeps each step to a look-up by key.
_ONWARD = """CROSS JOIN geoacs_tests AS t ON t.unit = walk.unit AND t.meets
    CROSS JOIN geoacs_arcs AS a ON a.tail = t.unit AND a.kind = t.kind"""
_GROW = f"""
DELETE FROM geoacs_sample;
INSERT INTO geoacs_sample SELECT unit FROM (
    WITH RECURSIVE walk(unit) AS (
        SELECT unit FROM geoacs_starts WHERE position <= {_DRAWN}
        UNION SELECT a.head FROM walk {_ONWARD}
    ) SELECT unit FROM walk
);"""


@dataclass(frozen=True)
class FieldColumns:
    """The names that a field file gives to its own columns, which give way to the frame's."""

    key: str
    next_draw: str
    date: str
    observer: str
    notes: str

    @property
    def remarks(self) -> list[str]:
        return [self.date, self.observer, self.notes]


def install(workings: SurveyWorkings, columns: FieldColumns, path: Path) -> None:
    """Add the rule to a GeoPackage whose layer ``units`` has the survey's rows, with keys from 1."""
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        _install(database, workings, columns)


def _install(database: sqlite3.Connection, workings: SurveyWorkings, columns: FieldColumns) -> None:
    key, names = quoted_name(columns.key), [quoted_name(name) for name in workings.names]
    condition = SqlCondition(workings)
    test = _test(workings, condition, key)
    database.executescript("BEGIN;" + _TABLES)
    _store_design(database, workings, condition.mapped)
    cells = ", ".join(f"value_{place}" for place in range(len(names)))
    saved = ", ".join(["status IS 'inaccessible'", *names])
    edited = [*names, "status", *map(quoted_name, columns.remarks)]
    date, entered = quoted_name(columns.date), " OR ".join(f"{name} IS NOT NULL" for name in names)
    entered += " OR status = 'inaccessible'"
    database.execute(f"CREATE TABLE {SAVES_TABLE} (unit INTEGER, token TEXT, inaccessible INTEGER, {cells})")
    database.execute(f"INSERT INTO {SAVES_TABLE} SELECT {key}, '', {saved} FROM units WHERE {entered}")
    database.execute(test)
    database.execute("CREATE INDEX geoacs_by_status ON units (status)")
    if workings.queue:
        database.execute("CREATE INDEX geoacs_by_unit ON geoacs_starts (unit)")
        database.execute(f"CREATE INDEX geoacs_by_rank ON units ({quoted_name(columns.next_draw)})")
    # QGIS lets triggers recurse, so "busy" keeps this one from answering its own updates.
    database.execute(f"""
        CREATE TRIGGER geoacs_next AFTER UPDATE OF {", ".join(edited)} ON units
        WHEN NOT (SELECT busy FROM geoacs_progress)
            AND ({" OR ".join(f"NEW.{name} IS NOT OLD.{name}" for name in edited)})
        BEGIN
            UPDATE geoacs_progress SET busy = 1;
            INSERT INTO {SAVES_TABLE} SELECT {key}, hex(randomblob(8)), {saved} FROM units WHERE {key} = NEW.{key};
            UPDATE units SET {date} = date('now', 'localtime')
                WHERE {key} = NEW.{key} AND {date} IS NULL AND ({entered});
            {test} WHERE unit = NEW.{key};
            {_needed_draws(workings.queue) if workings.queue else ""}
            {_GROW}
            {_marks(workings, [condition.value(name, "units") for name in workings.names], key)}
            {_ranks(workings, quoted_name(columns.next_draw), key)}
            UPDATE geoacs_progress SET busy = 0;
        END""")
    for action in ("INSERT", "DELETE"):
        database.execute(
            f"CREATE TRIGGER geoacs_no_{action.lower()} BEFORE {action} ON units BEGIN "
            "SELECT RAISE(ABORT, 'The units of a survey cannot be added or deleted. Discard this edit.'); END"
        )
    database.execute("COMMIT")


def _store_design(
    database: sqlite3.Connection, workings: SurveyWorkings, mapped: Sequence[FloatArray]
) -> None:
    """Every arc that a value could open, the units of each draw, and what the condition needs of the map."""
    design, population, queue = workings.design, workings.population, workings.queue
    units = np.arange(len(population.ids))

    def insert(table: str, *columns: np.ndarray) -> None:
        rows = zip(*(column.tolist() for column in columns), strict=True)
        database.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(columns))})", rows)

    for kind, arcs_of in enumerate(ARC_KINDS[design.name]):
        arcs: Arcs = arcs_of(design.neighbourhood, units)
        if design.blocks is not None:
            arcs = arcs.take(design.blocks[arcs.tail] == design.blocks[arcs.head])
        insert("geoacs_arcs", arcs.tail + 1, np.full(len(arcs.tail), kind), arcs.head + 1)
    # Position 0 is for the units that are visited whatever the rule says.
    certain = population.known if queue else np.r_[population.known, workings.initial]
    insert("geoacs_starts", np.zeros(len(certain), dtype=int), certain + 1)
    if queue:
        sizes = np.asarray(queue.draws.by_draw(np.ones(len(units))), dtype=int)[queue.order]
        insert(
            "geoacs_starts",
            np.repeat(np.arange(len(sizes)), sizes) + 1,
            queue.draws.units_of(queue.order) + 1,
        )
    more = "".join(f", mapped_{place} REAL" for place in range(len(mapped)))
    database.execute(
        f"CREATE TABLE geoacs_tests (unit INTEGER PRIMARY KEY, meets INTEGER, kind INTEGER{more})"
    )
    insert("geoacs_tests", units + 1, units * 0, units * 0, *mapped)


def _test(workings: SurveyWorkings, condition: SqlCondition, key: str) -> str:
    """Whether a unit meets the condition, which is NULL while that is open; and its kind of arc."""
    design, kind = workings.design, "0"
    if isinstance(design, Generalised):
        kind = compared_with(condition.number(workings.trigger.columns[0]), ">", design.jump_above)
    return f"""UPDATE geoacs_tests SET (meets, kind) = (
        SELECT CASE WHEN u.status IS 'inaccessible' THEN 0 ELSE {condition.verdict()} END, {kind}
        FROM units AS u WHERE u.{key} = geoacs_tests.unit)"""


def _needed_draws(queue: Queue) -> str:
    """`geoacs.acs.sequence.needed_draws`. No draw after the first without a value, the horizon, can matter."""
    rule, choices = queue.rule, len(queue.order)
    last = min(rule.budget or choices, choices)  # each draw visits one unit at least
    ends, finds, ahead = [str(choices)], "", "1"
    if rule.budget:
        firsts = "SELECT min(position) FROM geoacs_reach GROUP BY unit ORDER BY 1"
        ends.append(f"coalesce(({firsts} LIMIT 1 OFFSET {rule.budget - 1}), {choices})")
    if rule.until_found:
        # Two units are in one network if each leads to the other. The earlier has found it.
        finds = f"""
        DELETE FROM geoacs_finds;
        INSERT INTO geoacs_finds SELECT s.position FROM geoacs_starts AS s
            CROSS JOIN geoacs_tests AS t ON t.unit = s.unit AND t.meets
            WHERE s.position BETWEEN 1 AND {_HORIZON} AND NOT EXISTS (
                SELECT 1 FROM geoacs_reach AS forth
                CROSS JOIN geoacs_reach AS back ON back.unit = forth.source AND back.source = s.unit
                WHERE forth.unit = s.unit AND (forth.position, forth.source) < (s.position, s.unit));"""
        nth = f"SELECT position FROM geoacs_finds ORDER BY 1 LIMIT 1 OFFSET {rule.until_found - 1}"
        ends.append(f"coalesce(({nth}), {choices})")
        if not rule.budget and choices == queue.draws.population_size:
            found = "SELECT count(*) FROM geoacs_finds WHERE position <= settled"
            ahead = f"max({rule.until_found} - ({found}), 1)"
    return f"""
        UPDATE geoacs_progress SET horizon = coalesce((
            SELECT s.position FROM geoacs_starts AS s CROSS JOIN geoacs_tests AS t ON t.unit = s.unit
            WHERE s.position BETWEEN 1 AND {last} AND t.meets IS NULL ORDER BY s.position LIMIT 1), {last});
        DELETE FROM geoacs_reach;
        INSERT INTO geoacs_reach SELECT * FROM (
            WITH RECURSIVE walk(unit, source, position) AS (
                SELECT unit, {"unit" if rule.until_found else 0}, position FROM geoacs_starts
                    WHERE position <= {_HORIZON}
                UNION SELECT a.head, walk.source, walk.position FROM walk {_ONWARD}
            ) SELECT * FROM walk
        );
        {finds}
        UPDATE geoacs_progress SET stop = max({rule.minimum}, min({", ".join(ends)})), settled = coalesce((
            SELECT max(min(r.position) - 1, 0) FROM geoacs_reach AS r
            CROSS JOIN geoacs_tests AS t ON t.unit = r.unit WHERE t.meets IS NULL), horizon);
        UPDATE geoacs_progress SET drawn = CASE WHEN stop <= settled THEN stop
            ELSE min(max({rule.minimum}, settled + {ahead}), {choices}) END;"""


def _marks(workings: SurveyWorkings, values: Sequence[str], key: str) -> str:
    """Set ``status``, and under a stopping rule ``initial``, where they change."""
    marks = {
        "status": f"""CASE WHEN status IS 'inaccessible' THEN status
            WHEN EXISTS (SELECT 1 FROM geoacs_sample AS s WHERE s.unit = units.{key})
            THEN CASE WHEN {" OR ".join(f"{value} IS NULL" for value in values)} THEN 'to_visit' ELSE 'visited' END
            WHEN {" OR ".join(f"{value} IS NOT NULL" for value in values)} THEN 'unused' ELSE 'not_reached' END"""
    }
    if workings.queue:
        marks["initial"] = f"""EXISTS (SELECT 1 FROM geoacs_starts AS s
            WHERE s.unit = units.{key} AND s.position BETWEEN 1 AND {_DRAWN})"""
    return f"""
        UPDATE units SET {", ".join(f"{name} = {mark}" for name, mark in marks.items())}
        WHERE {key} IN (
            SELECT unit FROM geoacs_sample UNION ALL SELECT NEW.{key}
            UNION ALL SELECT {key} FROM units WHERE status IN ('to_visit', 'visited', 'inaccessible')
        ) AND ({" OR ".join(f"{name} IS NOT ({mark})" for name, mark in marks.items())});"""


def _ranks(workings: SurveyWorkings, column: str, key: str) -> str:
    """Number the units of `Survey.next_draws` that have no value yet."""
    if not workings.queue:
        return ""
    room = f"{workings.queue.rule.budget or len(workings.values)} - (SELECT count(*) FROM geoacs_sample)"
    return f"""
        UPDATE units SET {column} = NULL WHERE {column} > 0;
        UPDATE units SET {column} = (
            SELECT max(s.position) FROM geoacs_starts AS s WHERE s.unit = units.{key}) - {_DRAWN}
        WHERE {key} IN (
            SELECT unit FROM geoacs_starts WHERE position BETWEEN {_DRAWN} + 1 AND {_DRAWN} + min({room}, {AHEAD})
        ) AND +status = 'not_reached' AND EXISTS (SELECT 1 FROM units WHERE status = 'to_visit');"""
