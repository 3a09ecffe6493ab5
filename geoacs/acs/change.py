"""A survey that repeats the initial sample of an earlier one, and the change between the two."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.population import Population, design_columns
from geoacs.acs.prior import Prior
from geoacs.acs.result import Estimate
from geoacs.acs.specification import DrawSpecification
from geoacs.core.checks import Seed, as_list
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.limits import t_limits
from geoacs.core.origin import source_of
from geoacs.core.result import Result
from geoacs.options.acs import DRAW
from geoacs.sampling.initial import ORDER_COLUMN
from geoacs.tables.columns import as_text, quoted
from geoacs.tables.ids import locate, unit_ids, with_ids

if TYPE_CHECKING:
    from geoacs.acs.survey import Survey

_MAY_CHANGE = ("value", "condition", "missing")
_UPDATED = (
    "A prior or --known that is updated from the last survey's finds would bias the repeat, since those finds "
    "depend on the same draws."
)


def as_before(
    frame: gpd.GeoDataFrame, last: "Survey", asked: DrawSpecification, prior: Prior, seed: Seed
) -> tuple[gpd.GeoDataFrame, DrawSpecification]:
    """The frame with the columns of the ``last`` survey's design, and that design. Any change to it is refused."""
    if getattr(last, "command", None) != DRAW.name:
        raise GeoacsError(
            "--repeat needs a survey from `geoacs acs draw`. In Python, read it with geoacs.read_survey."
        )
    workings, given = last.workings, asked.keywords()
    spec, name = workings.spec, source_of(last.units, "the last survey")
    if workings.queue:
        raise GeoacsError(
            f"{name} has a stopping rule ({workings.queue.rule.flags}), so its number of draws depends on what it "
            "found, and a repeat of them would be biased. Draw a new survey."
        )
    before = spec.keywords() | {
        "draw": spec.sampling.draw.draw or ("spread" if spec.sampling.draw.prior else "random")
    }
    differing = [
        DRAW[key].flag
        for key, option in given.items()
        if key not in _MAY_CHANGE and option != DRAW[key].default and _plain(option) != _plain(before[key])
    ] + ["--seed"] * (seed not in (None, last.seed))
    if differing:
        reason = f" {_UPDATED}" * ("--known" in differing)
        raise GeoacsError(
            f"--repeat copies the design of {name} unchanged.{reason} Leave out {listed(differing)}."
        )

    if {"initial", "status", *workings.names} <= {*frame.columns}:  # the last survey's own units
        frame = frame.drop(columns=["initial", "status", *workings.names])
    id = spec.sampling.id
    frame = with_ids(frame, id if id in frame else None)[0].copy(deep=False)
    earlier = _in_order_of(frame, last, name)
    for flag, column in {**design_columns(spec.sampling), "--draw": ORDER_COLUMN}.items():
        if column in earlier:
            if column in frame and not _same(frame[column], earlier[column]):
                reason = f" {_UPDATED}" * (flag in ("--known", "--prior"))
                raise GeoacsError(
                    f'{source_of(frame)}: column "{column}" ({flag}) is not as it was in {name}.{reason} Restore '
                    "or remove the column, or draw a new survey."
                )
            frame[column] = earlier[column].array
    if prior.is_given:
        with collect_warnings(quietly=True):
            values, _ = prior.of_units(Population(frame, spec.sampling))
        if not (column := spec.sampling.draw.prior or "") or not _same(pd.Series(values), earlier[column]):
            raise GeoacsError(
                f"--prior is not that of {name}. {_UPDATED} Leave it out, or draw a new survey."
            )
    own = {key: given[key] for key in _MAY_CHANGE if given[key] is not None}
    return frame, DrawSpecification.of(spec.keywords() | own)


def _plain(option: Any) -> str:
    return str(option).strip().lower().removesuffix(".0")


def _in_order_of(frame: gpd.GeoDataFrame, last: "Survey", name: str) -> gpd.GeoDataFrame:
    """The last survey's units, row for row with the frame, which must hold the same ones."""
    population = last.workings.population
    cure = "A repeat needs the same units. Give the map that it was drawn from, or its own units."
    if len(frame) != population.size or population.id not in frame:
        raise GeoacsError(
            f"{source_of(frame)} does not have the {population.size:,} units of {name}, with their "
            f'"{population.id}". {cure}'
        )
    units = last.units.iloc[locate(population.ids, unit_ids(frame, population.id), source=name)]
    shapes = units.geometry.to_crs(frame.crs) if frame.crs and units.crs else units.geometry
    here, there = frame.bounds.to_numpy(), shapely.bounds(shapes.to_numpy())
    width = np.ptp(here.reshape(-1, 2), axis=0).max() / np.sqrt(len(frame))
    if (moved := np.abs(here - there).max(axis=1) > width / 10).any():
        raise GeoacsError(
            f"{source_of(frame)}: {listed(units[population.id][moved])} lie elsewhere in {name}. {cure}"
        )
    return units


def _same(one: pd.Series, other: pd.Series) -> bool:
    ours, theirs = (
        pd.to_numeric(each.astype(object), errors="coerce").to_numpy(dtype=float) for each in (one, other)
    )
    words = as_text(one).fillna("").to_numpy() == as_text(other).fillna("").to_numpy()
    return bool((words | np.isclose(ours, theirs, 1e-6, 1e-9 * np.abs(np.nan_to_num(theirs)).max())).all())


def with_changes(now: Estimate, since: Result, level: float) -> Estimate:
    """The estimate with the change of each total since an earlier survey of the same initial sample.

    ``hh`` is the sum over the draws of ``z = y*_k / (the expected number of draws in network k)``. With d each
    draw's z now less its z then, the change is ``Σ d``, and its variance is estimated as that of ``hh``, from d.
    Each survey has its own networks.
    """
    then = _estimate_of(since)
    name, draws = source_of(then.units, "the earlier survey"), now.workings.estimators.draws
    place = _same_draws(now, then, name)
    ours, theirs = now.workings.drawn, then.workings.drawn
    rows = []
    for variable, earlier in _paired([*ours.scores], [*theirs.scores], name).items():
        differences = ours.scores[variable] - theirs.scores[earlier][place]
        before = theirs.scores[earlier].sum() + theirs.certain[earlier]
        change = differences.sum() + ours.certain[variable] - theirs.certain[earlier]
        variance = draws.estimated_variance_of_sum(differences[None])[0] if draws.has_variance else np.nan
        usable = variance if variance > (1e-12 * before) ** 2 else np.nan
        lower, upper = t_limits(change, usable, draws.degrees_of_freedom, level)
        figures = {"change": change, "variance": variance, "lower": float(lower), "upper": float(upper)}
        rows.append(
            {"variable": variable, "domain": None, **figures, "before": before, "after": before + change}
        )
    changes = pd.DataFrame(rows)
    if now.area is not None:
        changes[["density_change", "density_lower", "density_upper"]] = (
            changes[["change", "lower", "upper"]] / now.area
        )
    if (flat := changes["upper"].isna()).any():
        warn(
            f"The draws show no variation in the change of {quoted(changes['variable'][flat])}, so it has no limits."
        )
    once = [id for one, other in ((now, then), (then, now)) for id in _searched_only_in(other, one)]
    if once:
        warn(
            f"{counted(len(once), 'unit was', 'units were')} searched in one survey and inaccessible in the other: "
            f"{listed(once, most=20)}. They count as 0 there, so their difference is not a real change."
        )
    return replace(now, changes=changes, inputs=(*now.inputs, *then.inputs))


def _estimate_of(since: Any) -> Estimate:
    if getattr(since, "command", None) == DRAW.name:
        with collect_warnings(quietly=True):  # the doubts about its limits are not about the change
            return since.estimate()
    if not isinstance(since, Estimate):
        raise GeoacsError(
            "--since needs an earlier survey, or its estimate. In Python, read it with geoacs.read_survey."
        )
    return since


def _same_draws(now: Estimate, then: Estimate, name: str) -> np.ndarray:
    """Where each draw stands among the earlier ones. Two samples that are not the same are refused."""
    if rule := now.workings.rule or then.workings.rule:
        raise GeoacsError(
            f"There is no unbiased estimator of a change after a stopping rule ({rule.flags}). Leave out --since."
        )
    ours, theirs = now.workings.drawn, then.workings.drawn
    kinds = {type(each.workings.estimators.draws) for each in (now, then)}
    if sorted(ours.names) != sorted(theirs.names):
        fault = "other initial units"
    else:
        place = np.argsort(theirs.names, kind="stable")[np.argsort(ours.names, kind="stable").argsort()]
        if (
            now.population_size != then.population_size
            or len(kinds) > 1
            or not np.allclose(ours.chances, theirs.chances[place], 1e-6, 0)
        ):
            fault = "another frame or initial design"
        elif ours.known != theirs.known:
            fault = "other --known units"
        else:
            return place
    raise GeoacsError(
        f"{name} has {fault}, so this survey does not repeat it. Draw a repeat with `geoacs acs draw --repeat`, or "
        "leave out --since."
    )


def _paired(names: list[str], earlier: list[str], source: str) -> dict[str, str]:
    """The earlier name of each value that both surveys have."""
    if shared := {name: name for name in names if name in earlier}:
        if new := [name for name in names if name not in shared]:
            warn(f"{source} has no {quoted(new)}, so no change is given for it.")
        return shared
    if len(names) != len(earlier):
        raise GeoacsError(
            f"{source} has the values {quoted(earlier)}, and none of {quoted(names)}. Leave out --since."
        )
    warn(f"{quoted(names)} is compared with {quoted(earlier)} of {source}.")
    return dict(zip(names, earlier, strict=True))


def _searched_only_in(one: Estimate, other: Estimate) -> list[Any]:
    """The units that ``one`` searched, and that the ``other`` could not reach."""
    roles = pd.Series(one.units["role"].to_numpy(), index=one.workings.drawn.ids.astype(str))
    searched = roles.index[~roles.isin(["unvisited", "interpolated", "inaccessible"])]
    return [id for id in as_list(other.inaccessible) if str(id) in searched]
