"""``geoacs strata``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.cli.spreading import free_cores
from geoacs.core.errors import GeoacsError, listed
from geoacs.options.small_areas import SMALL_AREAS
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
    sizes: Path | None,
    log_only: tuple[str, ...] | None,
    read: Reader,
    **options: Any,
) -> Result:
    """Stratify FRAME, allocate a sample and draw it.

    \b
        geoacs strata build dwellings.shp --samples pilot.csv --value rent --log --strata 5 --n 400 -o plan.gpkg
    """
    from geoacs import read_points, strata
    from geoacs.io.readers.points import point_layer

    if log_only:
        options["log"] = _logged(log_only, options["value"] or (), options["log"])
    options["sizes"] = sizes and replace(read, values_layer=None).table(sizes)
    layer = point_layer(frame.expanduser(), read.layer) if options["by"] and not values else None
    if layer and layer.rows >= _PROCESSES_FROM:
        units = read_points(
            frame, layer=read.layer, crs=read.crs, encoding=read.encoding, decimal=read.decimal
        )
    else:
        units = read.frame(frame, values, options["id"], values_id)
    pilot = samples and read.second(samples)
    # The search runs too much Python for threads to share many groups well.
    pays = bool(options["by"]) and len(units) >= _PROCESSES_FROM
    with free_cores(options.pop("executor"), pays=pays, module="geoacs.strata") as executor:
        return strata.build(units, samples=pilot, executor=executor, **options)


def _logged(names: tuple[str, ...], values: tuple[str, ...], every: bool) -> list[bool]:
    """For each of the ``values``, whether its logarithm is kriged."""
    if every:
        raise GeoacsError("Give --log for all the variables or --log-only for some, but not both.")
    asked, known = ([name.casefold() for name in each] for each in (names, values))
    if unknown := [name for name in names if name.casefold() not in known]:
        raise GeoacsError(f"--log-only names {listed(unknown)}, but --value does not. Name only its columns.")
    return [name in asked for name in known]


@declared(ESTIMATE)
def estimate(
    file: Path,
    values: Path | None,
    persons: Path | None,
    persons_layer: str | None,
    calibrate: Path | None,
    calibrate_layer: str | None,
    since: Path | None,
    read: Reader,
    **options: Any,
) -> Result:
    """Estimate means, totals, medians and poverty after the fieldwork.

    STRATA is the file that `strata build` wrote or, with --weights, any table of a sample.

    \b
        geoacs strata estimate plan.gpkg --value income --values responses.xlsx
        geoacs strata estimate dhs.dta --weights hv005 --strata hv022 --cluster hv021 --value hv206 -o tables.xlsx
    """
    from geoacs import read_estimate, read_plan, strata

    if options["weights"] is None and file.suffix.lower() != ".gpkg" and file.expanduser().exists():
        raise GeoacsError(
            f"{file.name} was not written by geoacs. Give the GeoPackage that `geoacs strata build` wrote. For a "
            "sample that was drawn elsewhere, name its column of weights with --weights."
        )
    return strata.estimate(
        read_plan(file) if options["weights"] is None else read.sheet(file, read.layer, "--layer"),
        values=None if values is None else read.table(values),
        persons=None if persons is None else read.sheet(persons, persons_layer, "--persons-layer"),
        calibrate=None if calibrate is None else read.sheet(calibrate, calibrate_layer, "--calibrate-layer"),
        since=None if since is None else read_estimate(since),
        **options,
    )


@declared(NEXT)
def next_round(plan: Path, frame: Path | None, read: Reader, **options: Any) -> Result:
    """Plan the next round: retire one rotation group, and draw its successor. PLAN is the latest round's file.

    \b
        geoacs strata next 2026.gpkg --frame dwellings_2027.shp -o 2027.gpkg
    """
    from geoacs import read_plan, strata

    return strata.next_round(read_plan(plan), frame=frame and read.frame(frame), **options)


@declared(SMALL_AREAS)
def small_areas(
    file: Path, values: Path | None, outlines: Path | None, read: Reader, **options: Any
) -> Result:
    """Estimate and map every district of the frame, sampled or not. PLAN is the file that `strata build` wrote.

    \b
        geoacs strata small-areas plan.gpkg --values responses.xlsx --value income --by district --log -o map.gpkg
    """
    from geoacs import read_plan, strata

    plan, table = read_plan(file), None if values is None else read.table(values)
    return strata.small_areas(plan, values=table, outlines=outlines and read.second(outlines), **options)


strata = click.Group(
    "strata",
    [build, estimate, small_areas, next_round],
    help="Optimal spatial strata (OSPATS) for a survey frame.",
)
