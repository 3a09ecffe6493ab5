"""Saving a value in a field file, on a synthetic frame. Run ``python -m benchmarks.field``."""

import sqlite3
import time
from contextlib import closing
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.acs import clustered_squares
from benchmarks.harness import print_table

RULES = {
    "300 draws": {"n": 300},
    "A budget of 1,000 units, or 20 networks": {"n": 100, "budget": 1000, "until_found": 20},
}


def saves(path, counts):
    """Work through the survey, one commit for each unit. Gives the wall and CPU seconds of each save."""
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA recursive_triggers = 1")  # as in QGIS
        for name in (
            "ST_IsEmpty",
            "ST_MinX",
            "ST_MaxX",
            "ST_MinY",
            "ST_MaxY",
        ):  # the spatial index names them
            database.create_function(name, 1, lambda _: None)
        while row := database.execute("SELECT fid FROM units WHERE status = 'to_visit' LIMIT 1").fetchone():
            began = time.perf_counter(), time.process_time()
            database.execute("UPDATE units SET found = ? WHERE fid = ?", [int(counts[row[0] - 1]), row[0]])
            yield time.perf_counter() - began[0], time.process_time() - began[1]


def rows(side=317):
    import geoacs

    frame = clustered_squares(side)
    for label, rule in RULES.items():
        survey = geoacs.acs.draw(frame.drop(columns="count"), value="found", condition=">0", seed=1, **rule)
        with TemporaryDirectory() as folder:
            survey.to_file(f"{folder}/survey.gpkg")
            geoacs.export(survey, output=f"{folder}/field.qgz")
            wall, cpu = np.array([*saves(f"{folder}/field.gpkg", frame["count"].to_numpy())]).T
            began = time.process_time()
            assert geoacs.update_survey(f"{folder}/survey.gpkg", values=f"{folder}/field.gpkg").complete
            baseline = time.process_time() - began
        figures = (np.median(wall), wall.max(), cpu.max(), baseline)
        yield label, f"{len(wall):,}", *(f"{seconds:.3f} s" for seconds in figures), "0.2 s"


def main():
    headings = ["Design", "Saves", "Median", "Slowest", "Slowest, CPU", "One `update_survey`, CPU", "Budget"]
    print_table("Saving a value in a field file of 100,489 units", headings, rows())


if __name__ == "__main__":
    main()
