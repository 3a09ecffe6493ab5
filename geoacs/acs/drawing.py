"""`draw`: a survey begins with its design checked and its initial units drawn."""

import dataclasses
import uuid
from collections.abc import Sequence
from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.change import as_before
from geoacs.acs.designs import Growth
from geoacs.acs.fieldwork import Batch
from geoacs.acs.population import Population, design_columns
from geoacs.acs.prior import Prior, PriorSource
from geoacs.acs.specification import DrawSpecification, Effort, Sampling
from geoacs.acs.survey import Queue, Survey, SurveyOptions, SurveyWorkings, advance, fingerprint
from geoacs.acs.trigger import Trigger, read_test
from geoacs.acs.variables import inaccessible_units, value_names
from geoacs.core.checks import Column, Seed, seed_or_fresh
from geoacs.core.errors import GeoacsError, Problems, collect_warnings, listed, together, warn
from geoacs.options.acs import DRAW
from geoacs.sampling.initial import ORDER_COLUMN, Draw, Spread
from geoacs.spatial.intake import Intake
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, quoted, with_columns, with_names
from geoacs.tables.ids import with_ids

_COLUMNS = ("size", "strata", "within", "known", "primary")


@method(DRAW)
def draw(
    frame: gpd.GeoDataFrame,
    *,
    value: str | Sequence[str] | None = None,
    condition: str | None = None,
    n: int | None = None,
    repeat: Survey | None = None,
    until_found: int | None = None,
    budget: int | None = None,
    id: Column | None = None,
    neighbours: Any = "rook",
    design: str = "simple",
    jump_above: float | None = None,
    replace: bool = False,
    size: Column | None = None,
    strata: Column | None = None,
    within: Column | None = None,
    known: Column | None = None,
    primary: Column | None = None,
    prior: PriorSource = None,
    prior_column: str | None = None,
    prior_distance: float | None = None,
    prior_share: float | None = None,
    draw: str | None = None,
    missing: Missing = None,
    seed: Seed = None,
) -> Survey:
    """Start an adaptive survey, with no value yet known, by drawing its ``n`` initial units.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit of the population: polygons, or points that stand for their cells.
    value : str or sequence of str
        The names of new, empty columns for the crew's values.
    condition : str
        When a unit's neighbours are added, such as ``">=0.1"``. With several values it names them, as
        ``"ape+pig>0"`` does. It may also test columns that the frame has for every unit.
    n : int
        The number of initial units to draw. With a stopping rule, the least number.
    repeat : Survey, optional
        An earlier survey of this frame. Its design and its initial units are copied, so that the change can be
        estimated. Only then may ``value``, ``condition`` and ``n`` be left out.
    until_found : int, optional
        A stopping rule: initial units are drawn one at a time until they hit so many networks.
    budget : int, optional
        A stopping rule: they are drawn until so many units are visited. The last network is still finished.
    id : str, optional
        The column of ids. Values find their units by it. If none is obvious, ``unit_id`` numbers the rows.
    neighbours : {"rook", "queen"}, float, Graph or W, default "rook"
        Who is a neighbour: units that share a side, units that share a side or a corner, units within a
        distance, or the links of a libpysal graph.
    design : {"simple", "jumped", "interpolated", "generalised", "none"}, default "simple"
        How the sample grows: to the neighbours, over them (Park, Kim and Son 2007), or not at all.
    jump_above : float, optional
        The generalised design jumps from values above this, and steps from the others.
    replace : bool, default False
        The initial units are drawn with replacement.
    size : str, optional
        They are drawn with replacement, with probability proportional to this column (PPS).
    strata : str, optional
        They are drawn within the strata of this column.
    within : str, optional
        A column of blocks. The sample does not grow from one block into another.
    known : str, optional
        A column that marks with 1 the units known beforehand to be rich. They are always visited, and grow as usual.
    primary : str, optional
        A column of primary units, such as transects. The initial sample is ``n`` whole ones.
    prior : str or GeoDataFrame, optional
        Where more is expected: a column, or a map from `geoacs.read_frame`. A raster is averaged over each unit.
        Polygons give the share that they cover. The estimators stay unbiased, however wrong it is.
    prior_column : str, optional
        The band or column of that map which holds the prior, or weights its features.
    prior_distance : float, optional
        The standard deviation of the Gaussian kernel by which points, lines and polygons fade with distance.
    prior_share : float, optional
        The share of each draw's chance that follows the prior, below 1. By default 2/3.
    draw : {"random", "spread"}, optional
        A spread draw takes two units from each of ``n / 2`` zones. It is the default with a prior.
    missing : float, str or sequence, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int or Generator, optional
        The seed for the draw. If none is given, one is drawn and recorded.

    Returns
    -------
    Survey
        The survey, whose ``to_visit`` lists the initial units. Give their values to its ``next`` method, or
        write it with ``to_file`` for the crew.

    References
    ----------
    Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical Association*
    85, 1050–1059.

    Thompson, S. K. (1991). Stratified adaptive cluster sampling. *Biometrika* 78, 389–397.

    Park, J.-S., Kim, Y.-W. and Son, C.-K. (2007). Modified adaptive cluster sampling designs. In Korean.

    Examples
    --------
    >>> import shapely
    >>> row = gpd.GeoDataFrame({"id": list("abcdef")}, geometry=[shapely.box(x, 0, x + 1, 1) for x in range(6)])
    >>> survey = draw(row, value="nests", condition=">0", n=2, seed=1)
    >>> survey.to_visit
    ['c', 'd']
    >>> survey.next({"c": 5, "d": 0}).to_visit
    ['b']
    """
    asked = DrawSpecification(
        value=cast(str, value),
        condition=cast(str, condition),
        design=design,
        effort=Effort(n=n, until_found=until_found, budget=budget),
        sampling=Sampling(
            id=id,
            missing=missing,
            known=known,
            draw=Draw(
                strata=strata,
                size=size,
                replace=replace,
                primary=primary,
                prior=None,
                prior_share=prior_share,
                draw=draw,
            ),
            growth=Growth(neighbours=neighbours, jump_above=jump_above, within=within),
        ),
    )
    frame, guide = Intake.of_map(frame, "units", missing).table, Prior(prior, prior_column, prior_distance)
    if repeat is not None:
        frame, asked = as_before(frame, repeat, asked, guide, seed)
        return _started(frame, asked, Prior(asked.sampling.draw.prior), repeat.seed, repeat)
    if lacking := [DRAW[name].flag for name in ("value", "condition", "n") if asked.keywords()[name] is None]:
        raise GeoacsError(f"A new survey needs {listed(lacking)}. To repeat an earlier one, give --repeat.")
    return _started(frame, asked, guide, seed, None)


def _started(
    frame: gpd.GeoDataFrame, asked: DrawSpecification, prior: Prior, seed: Seed, last: Survey | None
) -> Survey:
    """The survey, with initial units that are drawn here or are those of the ``last`` one."""
    id, effort = asked.sampling.id, asked.effort
    frame, id_column = with_ids(frame, id)
    if pd.api.types.infer_dtype(frame[id_column].astype(object)) not in ("integer", "string", "floating"):
        raise GeoacsError(
            f'The ids in "{id_column}" are neither all numbers nor all text. Choose another --id.'
        )
    keywords = asked.keywords()
    found = together(lambda key: keywords[key] and find_column(frame, keywords[key]), _COLUMNS)
    columns, names = dict(zip(_COLUMNS, found, strict=True)), value_names(asked.value)
    trigger = _trigger(asked.condition, names, frame, asked.sampling.missing)
    mapped = [column for column in trigger.columns if column not in names]
    keywords |= {"value": names if names[1:] else names[0], "condition": str(trigger), "id": id_column}
    spec = DrawSpecification.of(keywords | columns)
    population = Population(frame, spec.sampling)
    prior.guide(population)
    spec, initial = dataclasses.replace(spec, sampling=population.sampling), population.initial_design
    if isinstance(initial, Spread) and initial.is_spread and ORDER_COLUMN not in frame:
        population.add_column(ORDER_COLUMN, initial.places)
    frame, used = population.frame, [*design_columns(spec.sampling).values(), *mapped, ORDER_COLUMN]
    _refuse_clashes(names, ["geometry", frame.geometry.name, id_column, *used])
    n = cast(int, effort.n)
    rule, draws = population.stopping_rule(n, effort.until_found, effort.budget), initial.of_size(n)
    rng = np.random.default_rng(seed := seed_or_fresh(seed))
    queue = Queue(rule, draws, rng.permutation(draws.choices)) if rule else None
    if last is None:
        drawn = draws.units_of(queue.order[:n] if queue else draws.draw(rng, 1)[0])
    else:
        drawn = population.named_units(last.workings.population.ids[last.workings.initial].tolist())
    if not draws.has_variance:
        warn("One initial unit gives no variance, and so no limits. Draw at least two.")
    workings = SurveyWorkings.of(spec, population, queue, drawn)
    settled = {"id": id_column, "initial": population.ids[drawn].tolist(), "population_size": len(frame)}
    # Ids that were made here are not in the caller's frame, so a repeat cannot name them.
    settled |= {"prior_stored": spec.sampling.draw.prior} if prior.is_given else {}
    # Its design and seed are those of the last survey, so only this tells their field files apart.
    settled |= {"repeat": uuid.uuid4().hex} if last else {}
    options = prior.recorded(DRAW, spec.keywords() | {"id": id and id_column}, **settled)
    ours: dict[str, Any] = {
        **dict.fromkeys(names, np.nan),
        "initial": np.bincount(drawn, minlength=len(frame)),
    }
    named = with_names(
        frame, *(columns[key] for key in ("strata", "within", "primary")), *({*mapped} - {*trigger.numeric})
    )
    survey = Survey(
        units=with_columns(
            named, {**ours, "status": np.where(inaccessible_units(frame), "inaccessible", "")}
        ),
        options=SurveyOptions({**options}, {**options.settled, "fingerprint": fingerprint(workings)}),
        seed=seed,
        workings=workings,
        inputs=last.inputs if last else (),
    )
    return advance(survey, workings.values, Batch.empty())


def _trigger(condition: str, names: Sequence[str], frame: gpd.GeoDataFrame, missing: Missing) -> Trigger:
    """The condition. Unless the crew fills in its column, the map must have that for every unit."""
    try:
        trigger = Trigger.of(condition, names, frame)
    except GeoacsError as error:
        known = {*map(str, frame.columns), *names}
        with collect_warnings(quietly=True):
            tested = read_test(condition, names, frame, any_name=True).columns
        if all(name in known or not name.isprintable() for name in tested):
            raise
        raise GeoacsError(f"{error} For a number that the crew records, add its name to --value.") from None
    intake = Intake.of(frame, missing)
    with Problems() as problems:
        for column in (column for column in trigger.columns if column not in names):
            with problems.caught():
                intake.screen(column, cells := trigger.cells(column, intake, intake.unscreened))
                if (empty := np.isnan(cells)).any():
                    problems.add(
                        f"{intake.has(column, empty, 'empty value')}, but --condition tests it. Fill it in for "
                        "every unit. For a number that the crew records, add its name to --value."
                    )
    trigger.note(frame, besides=names)
    return trigger


def _refuse_clashes(names: Sequence[str], needed: Sequence[str]) -> None:
    ours = [*names, "initial", "status"]
    added = {name.strip().lower() for name in ours}
    if "" in added or len(added) < len(ours) or added & {name.lower() for name in needed}:
        raise GeoacsError(
            f"A survey adds the columns {quoted(ours, most=len(ours))}. Their names must differ from each other, "
            "from the geometry's, and from the columns that the design uses. Rename one."
        )
