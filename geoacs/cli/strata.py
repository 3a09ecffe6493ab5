"""``geoacs strata``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.cli.spreading import free_cores
from geoacs.options.strata import BUILD, ESTIMATE, NEXT

if TYPE_CHECKING:
    from geoacs.core.result import Result

_PROCESSES_FROM = 400_000  # units


@declared(BUILD)
def build(
    frame: Path,
    samples: Path | None,
    values: Path | None,
    values_id: str | None,
    read: Reader,
    **options: Any,
) -> Result:
    """Stratify FRAME, allocate a sample and draw it.

    \b
        geoacs strata build dwellings.shp --samples pilot.csv --value rent --log --strata 5 --n 400 -o plan.gpkg
    """
    from geoacs import strata

    units, pilot = read.frame(frame, values, options["id"], values_id), samples and read.second(samples)
    # The search runs too much Python for threads to share many groups well.
    pays = bool(options["by"]) and len(units) >= _PROCESSES_FROM
    with free_cores(options.pop("executor"), pays=pays, module="geoacs.strata") as executor:
        return strata.build(units, samples=pilot, executor=executor, **options)


@declared(ESTIMATE)
def estimate(file: Path, values: Path | None, read: Reader, **options: Any) -> Result:
    """Estimate the mean and total after the fieldwork. STRATA is the file that `strata build` wrote.

    \b
        geoacs strata estimate plan.gpkg --value income --values responses.xlsx
    """
    from geoacs import read_plan, strata

    plan, table = read_plan(file), None if values is None else read.table(values)
    return strata.estimate(plan, values=table, **options)


@declared(NEXT)
def next_round(plan: Path, frame: Path | None, read: Reader, **options: Any) -> Result:
    """Plan the next round: retire one rotation group, and draw its successor. PLAN is the latest round's file.

    \b
        geoacs strata next 2026.gpkg --frame dwellings_2027.shp -o 2027.gpkg
    """
    from geoacs import read_plan, strata

    return strata.next_round(read_plan(plan), frame=frame and read.frame(frame), **options)


strata = click.Group(
    "strata", [build, estimate, next_round], help="Optimal spatial strata (OSPATS) for a survey frame."
)
