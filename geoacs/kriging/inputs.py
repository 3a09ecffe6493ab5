"""The samples and the frame as checked arrays in one plane."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, Problems, counted, together, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.kriging.places import diagonal, one_to_a_place
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import align, are_placed, coordinates, planar_crs
from geoacs.spatial.repair import named_rows
from geoacs.tables.account import note_rows
from geoacs.tables.codes import Missing
from geoacs.tables.columns import cited, folded, quoted

_AXES = ("x", "y")


@dataclass(frozen=True, eq=False)
class Inputs:
    """The usable samples, one to a place, and the units that can be predicted.

    Covariates are standardised: ``scales`` holds what each was divided by. ``reached`` marks the rows of
    the frame that are targets, and ``used`` holds the rows of the samples that count, in the frame's CRS.
    """

    column: str
    xy: FloatArray
    values: FloatArray
    covariates: FloatArray
    scales: FloatArray
    targets: FloatArray
    target_covariates: FloatArray
    reached: BoolArray
    used: gpd.GeoDataFrame
    frame: gpd.GeoDataFrame


def prepare(
    samples: gpd.GeoDataFrame,
    onto: gpd.GeoDataFrame,
    value: str,
    log: bool,
    trend: Sequence[str],
    missing: Missing,
    where: str | Sequence[str] | None,
) -> Inputs:
    source, frame = source_of(samples, "the samples"), source_of(onto)
    for table, name in ((samples, source), (onto, frame)):
        if getattr(table, "active_geometry_name", None) is None:
            raise GeoacsError(f"{name} has no geometry. Give a map, or a table of points as a GeoDataFrame.")
        if not len(table):
            raise GeoacsError(f"{name}: there are no rows. Check the layer, and any filter applied to it.")
    samples = set_origin(samples.copy(deep=False), source=source)
    samples = Intake.of(samples, missing).where(where).table
    known, wanted = Intake.of_map(samples, "samples", missing), Intake.of_frame(onto, missing)
    samples, onto = known.table, wanted.table
    with Problems() as problems:
        with problems.caught():
            values = known.numbers(column := known.column(value, "--value"))
        named = [name for name in trend if not _means_coordinate(name, known, wanted)]
        sampled, everywhere = together(lambda intake: intake.several(named, "--trend"), (known, wanted))
    values = _logarithms(samples, column, values) if log else values
    known.screen_sample(column, values)

    placed, crs = align(samples, onto), planar_crs(onto)
    xy, targets = _positions(placed, crs, source), _positions(onto, crs, frame)
    covariates, target_covariates = np.empty((len(xy), len(trend))), np.empty((len(targets), len(trend)))
    for at, name in enumerate(trend):
        if name in named:
            covariates[:, at], target_covariates[:, at] = (
                sampled[named.index(name)],
                everywhere[named.index(name)],
            )
        else:
            axis = _AXES.index(folded(name))
            covariates[:, at], target_covariates[:, at] = xy[:, axis], targets[:, axis]

    usable = _complete([xy, values, covariates], [column, *trend], source, "sample", "left out")
    reached = _complete([targets, target_covariates], trend, frame, "unit", "kept without a prediction")
    _note(samples, usable, {"no place": xy, "no value": values, "no value in --trend": covariates})
    _note(onto, reached, {"no place": targets, "no value in --trend": target_covariates})
    xy, merged = one_to_a_place(xy[usable], np.column_stack([values, covariates])[usable])
    if len(xy) < usable.sum():
        warn(
            f"{source}: {int(usable.sum()):,} samples lie at {counted(len(xy), 'place')}. "
            "Those that share a place are replaced by their mean."
        )
    _require_near(xy, targets[reached], source, frame)
    values, terms = merged[:, 0], merged[:, 1:]
    _require_independent(terms, trend, source)
    _warn_of_extrapolation(terms, target_covariates, trend, frame)
    centres, scales = terms.mean(axis=0), terms.std(axis=0)
    return Inputs(
        column,
        xy,
        values,
        (terms - centres) / scales,
        scales,
        targets[reached],
        (target_covariates[reached] - centres) / scales,
        reached,
        placed[usable],
        onto,
    )


def _logarithms(samples: gpd.GeoDataFrame, column: str, values: FloatArray) -> FloatArray:
    if (wrong := values <= 0).any():
        what = counted(int(wrong.sum()), "value that is not positive", "values that are not positive")
        raise GeoacsError(
            f'{source_of(samples)}: column "{column}" has {what}: {cited(samples, column, wrong)}. '
            "--log needs values above 0. Correct them, leave them empty, or krige without --log."
        )
    return np.log(values)


def _positions(table: gpd.GeoDataFrame, crs: CRS | None, source: str) -> FloatArray:
    """Each row's x and y, or NaN if it has no geometry."""
    present = are_placed(table)
    if not present.any():
        raise GeoacsError(
            f"{source} has no rows with a geometry. Check the layer, and any filter applied to it."
        )
    if present.all():
        return coordinates(table, crs)
    xy = np.full((len(table), 2), np.nan)
    xy[present] = coordinates(table[present], crs)
    return xy


def _means_coordinate(name: str, *intakes: Intake) -> bool:
    """Whether ``name`` is x or y, unless both tables have a column of that name with something else in it.

    Columns of coordinates will not do, since the two tables may be in different CRSs.
    """
    if folded(name) not in _AXES:
        return False
    for intake in intakes:
        table = intake.table
        if folded(name) not in map(folded, table.columns):
            return True
        own = shapely.bounds(shapely.centroid(table.geometry.to_numpy()))[:, _AXES.index(folded(name))]
        if not (
            np.abs(intake.unscreened(intake.column(name)) - own) > 1e-3 * (np.nanmax(own) - np.nanmin(own))
        ).any():
            return True
    return False


def _complete(arrays: list[FloatArray], names: Sequence[str], source: str, noun: str, fate: str) -> BoolArray:
    """The rows with nothing missing, with a warning that names the others."""
    complete = np.isfinite(np.column_stack(arrays).sum(axis=1))
    lack = "an empty geometry" + (f" or an empty value in {quoted(names)}" if names else "")
    if not complete.any():
        raise GeoacsError(f"{source}: every {noun} has {lack}. Fill in the values, or name other columns.")
    if not complete.all():
        count = int((~complete).sum())
        verb = "is" if count == 1 else "are"
        warn(f"{source}: {counted(count, noun)} with {lack} {verb} {fate}: {named_rows(~complete)}.")
    return complete


def _note(table: gpd.GeoDataFrame, used: BoolArray, needs: dict[str, FloatArray]) -> None:
    """Account for each row that is not used by the first thing that it lacks."""
    rest, left_out = np.flatnonzero(~used), {}
    for reason, array in needs.items():
        lacking = np.isnan(np.column_stack([array[rest]])).any(axis=1)
        left_out[reason], rest = int(lacking.sum()), rest[~lacking]
    note_rows(table, used=int(used.sum()), left_out=left_out)


def _require_near(xy: FloatArray, targets: FloatArray, source: str, frame: str) -> None:
    def box(points: FloatArray) -> shapely.Geometry:
        return shapely.MultiPoint([points.min(axis=0), points.max(axis=0)]).envelope

    def place(points: FloatArray) -> str:
        return "x = {:,.7g}, y = {:,.7g}".format(*np.median(points, axis=0))

    if 0 < 2 * max(diagonal(xy), diagonal(targets)) < box(xy).distance(box(targets)):
        raise GeoacsError(
            f"{source}: the samples lie nowhere near {frame}. They are around {place(xy)}, and its units "
            f"around {place(targets)}. Check the CRS of each (--crs), and that x and y are not swapped."
        )


def _warn_of_extrapolation(sampled: FloatArray, wanted: FloatArray, names: Sequence[str], frame: str) -> None:
    """A slope holds only near the values that it was fitted to. This also finds codes that are not usual."""
    for name, seen, values in zip(names, sampled.T, wanted.T, strict=True):
        beyond = np.maximum(seen.min() - values, values - seen.max())
        if (far := beyond > 3 * np.ptp(seen)).any():
            warn(
                f'{frame}: "{name}" reaches {values[np.nanargmax(beyond)]:,.8g} ({named_rows(far)}), but at the '
                f"samples it runs from {seen.min():,.8g} to {seen.max():,.8g}. The trend is a guess there. If that "
                "is a code for missing data, name it with --missing."
            )


def _require_independent(covariates: FloatArray, names: Sequence[str], source: str) -> None:
    if not names:
        return
    if len(covariates) < len(names) + 2:
        raise GeoacsError(
            f"{source}: samples at {counted(len(covariates), 'place')} are too few for a trend in "
            f"{quoted(names)}. Add samples, or name fewer columns in --trend."
        )
    centred = covariates - covariates.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    constant = np.ptp(covariates, axis=0) <= 1e-13 * np.abs(covariates).max(axis=0)
    redundant = np.abs(np.diag(np.linalg.qr(centred, mode="r"))) <= 1e-6 * sizes
    if (useless := constant | redundant).any():
        name = names[int(useless.argmax())]
        fault = (
            "is the same at every sample" if constant[useless.argmax()] else "follows from the other columns"
        )
        raise GeoacsError(f'{source}: "{name}" {fault}, so it can have no slope. Take it out of --trend.')
