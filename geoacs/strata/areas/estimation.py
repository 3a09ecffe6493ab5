"""`small_areas`: an estimate with limits for every district of the frame, sampled or not."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import Column, Columns, Seed, as_list, confidence, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.limits import answer_table
from geoacs.core.memory import require_memory
from geoacs.core.result import Result
from geoacs.core.specification import Specification
from geoacs.core.work import plain_algebra
from geoacs.options.small_areas import SMALL_AREAS
from geoacs.sampling.distribution import Distribution
from geoacs.sampling.statistics import means_and_totals
from geoacs.sampling.weighted import Domains, WeightedSample
from geoacs.sampling.weighting import weighted
from geoacs.strata.analysis.categories import Variable
from geoacs.strata.analysis.dispositions import fieldwork
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.analysis.responses import Questions, Responses, responses_to
from geoacs.strata.analysis.statistics import PovertyLine
from geoacs.strata.analysis.submissions import meant
from geoacs.strata.areas.districts import Districts, Units
from geoacs.strata.areas.model import Answers, Census, Covariate, Frame, Model, Sites, fitted, sites_of
from geoacs.strata.result import Strata
from geoacs.strata.rounds import Round, plan_of
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import as_written, quoted

_FEWEST_PLACES, _FEW_PLACES, _MOST_PLACES = 8, 25, 10_000
_SKEWED = 1.5
_NORMAL_QUANTILES = ndtri((np.arange(50) + 0.5) / 50)
_ANY, _NOT_NEGATIVE, _SHARE = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Modelling(Specification):
    """The options of `small_areas`."""

    questions: Questions
    aux: list[str]
    log: bool
    poverty_line: float | str | None
    members: str | None
    replicates: int
    level: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SmallAreas(Result):
    """A mean or a poverty rate for every district, from a model.

    Attributes
    ----------
    estimates : DataFrame
        A row for each ``area``, with its ``size`` in households (with ``members``, in people) and its number of
        ``responses``. Its ``estimate`` has a ``standard_error`` and ``lower`` and ``upper`` limits, and ``total``
        is that times the size. ``direct``, ``direct_lower`` and ``direct_upper`` come from its own responses alone.
    whole : dict
        The direct ``estimate`` for the whole frame, with its ``lower`` and ``upper`` limits and its ``total``;
        and the ``model``'s figure, before the districts were scaled to add up to that total.
    variable : str
        The column of responses.
    statistic : str
        What the estimates are: ``"mean"``, or ``"poverty"`` for the share below the line.
    poverty_line : float or None
        The line, in the units of the values.
    model : dict
        The ``covariates``, the ``shift`` added before a logarithm, the surface's ``range``, and the variances of
        the ``surface``, the ``district`` and ``cluster`` effects and the ``error``, at their likeliest.
    workings : Districts
        For geoacs's own reports. It may change in any release.
    """

    estimates: pd.DataFrame
    whole: dict[str, float]
    variable: str
    statistic: str
    poverty_line: float | None
    model: dict[str, Any]
    workings: Districts

    command = "strata small-areas"

    @cached_property
    def areas(self) -> gpd.GeoDataFrame:
        """The ``estimates`` with each district's outline, in the frame's CRS."""
        districts = self.workings
        return gpd.GeoDataFrame(self.estimates, geometry=districts.outlines, crs=districts.places.crs)

    @property
    def answer(self) -> pd.DataFrame:
        """The estimate of each district, whose name is the index."""
        rows = self.estimates.assign(variable=self.variable, statistic=self.statistic, method="model")
        return answer_table(rows.assign(variance=rows["standard_error"] ** 2)).set_axis(
            pd.Index(rows["area"])
        )

    def _figures(self) -> dict[str, Any]:
        names = ("variable", "statistic", "poverty_line", "whole", "model")
        return {**{name: getattr(self, name) for name in names}, "areas": self.estimates}

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"areas": self.areas}


@method(SMALL_AREAS)
def small_areas(
    plan: Strata | Round | Plan,
    *,
    value: Column,
    by: Column,
    values: pd.DataFrame | Mapping[Any, Any] | None = None,
    log: bool = False,
    poverty_line: float | str | None = None,
    aux: Columns | None = None,
    members: Column | None = None,
    outlines: gpd.GeoDataFrame | None = None,
    status: Column | None = None,
    listed: Column | None = None,
    where: str | Sequence[str] | None = None,
    values_id: str | None = None,
    id: str | None = None,
    replicates: int = 1000,
    level: float = 0.95,
    missing: Missing = None,
    seed: Seed = None,
) -> SmallAreas:
    """Estimate a mean or a poverty rate for every district of the frame, sampled or not.

    This is small-area estimation by kriging. The figures rest on a model, unlike those of `estimate`.

    Parameters
    ----------
    plan : Strata, Round or Plan
        The result of `build`, `next_round` or `geoacs.read_plan`: of one stage, of two, or of areas.
    value : str
        The column of responses: an amount, such as income.
    by : str
        The column of districts, in the frame or in ``outlines``.
    values : DataFrame or mapping, optional
        The responses by id, as in `estimate`.
    log : bool, default False
        Model the logarithm, as for incomes and prices. The estimates stay in the values' own units.
    poverty_line : float or str, optional
        Estimate the share below this line: a number, or a share of the median such as ``"60%"``.
    aux : str or sequence of str, optional
        Covariates: columns that are known for the whole frame. With ``log``, a positive one enters by its
        logarithm if that fits better. For areas, give a count as a ratio: ``"persons/homes"``.
    members : str, optional
        The column of the people in each household. The figures are then about people.
    outlines : GeoDataFrame, optional
        Polygons with the column ``by``. If the frame lacks that column, each unit takes the district that it
        lies in. By default the outlines are drawn from the frame.
    status : str, optional
        A column that says ``responded``, ``refused`` or ``ineligible``.
    listed : str, optional
        For a sample of areas, the column with the number of households that the crew found in each.
    where : str or sequence of str, optional
        Tests that choose the rows of the responses, such as ``"visit=2"``.
    values_id : str, optional
        The column of ids in ``values``, if it has another name than in the plan.
    id : str, optional
        The column of ids, if it is not obvious.
    replicates : int, default 1000
        The number of censuses to simulate.
    level : float, default 0.95
        The level of the limits.
    missing : number, str or sequence of them, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int or numpy.random.Generator, optional
        For the simulation.

    Returns
    -------
    SmallAreas
        Its ``areas`` have each district's estimate, limits and outline, with the direct estimate beside them.

    Notes
    -----
    A household's value, or its logarithm, is::

        z = x′β + a surface + a district effect + a cluster effect + an error

    The surface has an exponential variogram. Besides ``aux``, x holds the plan's prediction and the logarithm of
    the stratum's sampling rate, which allow for unequal weights. Each census draws the variogram and the other
    variances from their posterior under the restricted likelihood, and then every household that gave no answer
    (Molina and Rao 2010). The errors are the sample's own, with a spread that varies by level and by district.
    Where it is wider than usual, the simulated effects are widened to match, and with no response by 15% more.

    The simulated households are then scaled, so that the districts add up to the direct total. The limits span
    the middle ``level`` of the censuses both before and after that scaling, and the squared standard error is
    their variance plus the square of the move.

    References
    ----------
    Molina, I. and Rao, J. N. K. (2010). Small area estimation of poverty indicators. Canadian Journal of
    Statistics 38, 369–385.

    Examples
    --------
    >>> from geoacs import data_file, read_frame, read_table, strata
    >>> plan = strata.build(read_frame(data_file("synthetic_dwellings.zip")), strata=2, n=60, seed=1)
    >>> incomes = read_table(data_file("synthetic_incomes.csv")).merge(plan.sample[["id"]])
    >>> result = small_areas(plan, values=incomes, value="income", by="district", log=True, seed=1)
    >>> result.estimates["area"].tolist()
    ['east', 'north', 'south', 'west']
    """
    if isinstance(plan, Strata | Round):
        plan = plan_of(plan)
    plan = plan.entered() if isinstance(plan, Plan) else Plan(plan)
    if len(as_list(value)) != 1:
        raise GeoacsError("Small areas are for one variable at a time. Give one column to --value.")
    asked = {"value": as_list(value), "by": None, "status": status, "listed": listed, "where": as_list(where)}
    questions = Questions.of(
        {"among": [], "categories": [], "multiple": [], **asked}
        | {"values_id": values_id, "id": id or plan.id, "missing": missing}
    )
    spec = Modelling(
        questions=questions,
        aux=as_list(aux),
        log=bool(log),
        poverty_line=poverty_line,
        members=cast("str | None", members),
        replicates=whole("replicates", replicates, least=200, most=100_000),
        level=confidence(level),
    )
    with plain_algebra():
        return _estimated(plan, values, cast("str", by), outlines, spec, seed_or_fresh(seed))


def _estimated(
    plan: Plan, table: Any, by: str, outlines: gpd.GeoDataFrame | None, spec: Modelling, seed: int
) -> SmallAreas:
    """The responses and their direct estimates, then the model, then the censuses."""
    responses = responses_to(plan, table, spec.questions)
    units = Units.of(plan, spec.questions.missing)
    (variable,), (name,), _, outcome = fieldwork(responses, spec.questions)
    bounds = _bounds(variable, responses.source, spec)
    sample, answered = weighted(outcome, variable.answered, ""), variable.answered
    plan.account()
    districts, rows = units.districts(by, outlines), units.rows_of_sample(spec.questions.id)[responses.owners]
    members, known = _members(responses, units, rows, variable, spec.members)
    sample = replace(sample, factors=members)
    answers = Answers(rows[answered], variable.values[answered], members[answered])
    line, lines = (None, None) if spec.poverty_line is None else _line(spec.poverty_line, sample, variable)
    values, bounds = (variable.values, bounds) if line is None else (1.0 * (variable.values < line), _SHARE)
    overall, direct = _direct(sample, values, districts.labels[rows], spec.level, share=bounds == _SHARE)

    # The unseen households are as many as the weights say, which allows for the ineligible and for --listed.
    unseen = np.maximum(units.households - np.bincount(rows, answered | outcome.ineligible, len(known)), 0)
    unseen *= max(sample.weights[answered].sum() - answers.members.sum(), 0) / (unseen @ known or 1)
    # The draws follow the order of the frame's rows, so that renaming a district changes none.
    numbers, order = pd.factorize(districts.labels)
    frame, rng = Frame(units.xy, numbers, units.clusters, unseen, known), np.random.default_rng(seed)
    covariates = units.covariates(
        spec.aux, answers.rows, outcome.pools.groupby("stratum")["tried"].sum(), log=spec.log
    )
    sites = sites_of(frame, answers.rows)
    _check_enough(sites, answers, covariates, responses.source, spec.log)
    model = fitted(frame, sites, answers, covariates, spec.log, rng)
    if not spec.log:
        _warn_of_skew(answers.values, variable.name)
    simulated = Census(model, frame, answers, lines, bounds).simulated(spec.replicates, rng)
    expected, censuses = (each[np.argsort(order)] for each in simulated)

    count, own = len(expected), districts.labels[answers.rows]
    seen, rest = (
        np.bincount(own, answers.members, count),
        np.bincount(districts.labels, unseen * known).astype(float),
    )
    sums, sizes = np.bincount(own, answers.members * values[answered], count), seen + rest
    scaled = _scaling(expected, rest, overall["total"] - sums.sum(), bounds)
    limits = np.quantile(censuses, [(1 - spec.level) / 2, (1 + spec.level) / 2], axis=1)
    spanned = np.vstack([scaled(expected), limits, scaled(limits)])
    with np.errstate(invalid="ignore"):  # a district may have no eligible unit
        estimate, lower, upper = (
            sums + rest * [spanned[0], spanned.min(axis=0), spanned.max(axis=0)]
        ) / sizes
        error = np.hypot(censuses.std(axis=1), spanned[0] - expected) * rest / sizes
    columns = {"size": sizes.round(6), "responses": np.bincount(own, minlength=count), "estimate": estimate}
    columns |= {"standard_error": error, "lower": lower, "upper": upper, "total": estimate * sizes}
    estimates = pd.DataFrame(columns).join(direct)[: len(districts.names)]
    estimates.insert(0, "area", as_written(districts.names.to_series()).array)
    overall["model"] = float((sums.sum() + rest @ expected) / sizes.sum())
    _warn_of_misfit(overall)
    return SmallAreas(
        estimates=estimates,
        whole=overall,
        variable=name,
        statistic="mean" if line is None else "poverty",
        poverty_line=line,
        model=_described(model),
        workings=districts,
        options=SMALL_AREAS.record(spec.keywords() | {"value": name, "by": districts.column}),
        seed=seed,
        inputs=plan.inputs,
    )


def _bounds(variable: Variable, source: str, spec: Modelling) -> tuple[float, float]:
    """What the values can be, once it is sure that the model can take them."""
    subject, values = f'{source}: column "{variable.name}"', variable.values[variable.answered]
    if (words := variable.categories) or (len(values) and np.isin(values, (0, 1)).all()):
        found = f"has words, such as {quoted(words[:3])}" if words else "has only yes and no, or 1 and 0"
        raise GeoacsError(
            f"{subject} {found}, but {'small areas need' if spec.poverty_line is None else '--poverty-line needs'} "
            "an amount such as income. For shares in the sampled districts, use `geoacs strata estimate` with --by."
        )
    if len(values) and not np.ptp(values):
        raise GeoacsError(
            f"{subject} has the same value in every response, so no district differs from another."
        )
    return _NOT_NEGATIVE if (values >= 0).all() else _ANY


def _members(
    responses: Responses, units: Units, rows: IntArray, variable: Variable, name: str | None
) -> tuple[FloatArray, FloatArray]:
    """The people of each response, and of each household of the frame: its own if it tells them, or else the mean."""
    if name is None:
        return np.ones(len(rows)), np.ones(len(units.places))
    counts = responses.counts(name, "--members", variable.answered)
    if wrong := int(np.sum(variable.answered & ~(counts > 0))):
        raise GeoacsError(
            f'{responses.source}: column "{counts.name}" (--members) is empty, 0 or negative in '
            f"{counted(wrong, 'response')}. Give the number of people in every household that answered."
        )
    members = counts.fillna(0).to_numpy()
    in_frame = not units.plan.of_areas and meant(units.intake.table, [name])
    if in_frame and ((known := units.intake.numbers(name, "--members")) > 0).all():
        return members, known
    return members, np.full(len(units.places), members[variable.answered].mean())


def _line(given: float | str, sample: WeightedSample, variable: Variable) -> tuple[float, FloatArray]:
    """The poverty line in the values' units, and all that it may be if it follows the direct median."""
    rows, line = np.flatnonzero(sample.answered), PovertyLine.parse(given)
    values, amount, amounts = variable.values[rows], line.value, np.array([line.value])
    if line.relative:
        median = Distribution(sample, variable.values, Domains(rows, 0 * rows)).quantiles(0.5, 0.95).iloc[0]
        amount = line.value * median["estimate"]
        amounts = amount + line.value * np.sqrt(np.nan_to_num(median["variance"])) * _NORMAL_QUANTILES
    if not values.min() < amount <= values.max():
        raise GeoacsError(
            f'--poverty-line is {amount:,.10g}, but "{variable.name}" runs from {values.min():,.10g} to '
            f"{values.max():,.10g} in the responses. Give a line between those, in the same units, or a share of "
            "the median such as 60%."
        )
    line.warn_if_a_share(float(np.median(values)), variable.name)
    return float(amount), amounts


def _direct(
    sample: WeightedSample, values: FloatArray, labels: IntArray, level: float, *, share: bool
) -> tuple[dict[str, float], pd.DataFrame]:
    """The estimates of `estimate`: for the whole, and by the label of each district that has a response."""
    rows = np.flatnonzero(sample.answered)
    present, codes = np.unique(labels[rows], return_inverse=True)
    domains = Domains(np.r_[rows, rows], np.r_[0 * rows, codes + 1])
    table = means_and_totals(sample, values, domains, level, share=share).rename(columns={"mean": "estimate"})
    overall = {name: float(table[name].iloc[0]) for name in ("estimate", "lower", "upper", "total")}
    direct = table[["estimate", "lower", "upper"]][1:].set_axis(
        ["direct", "direct_lower", "direct_upper"], axis=1
    )
    return overall, direct.set_axis(present)


def _check_enough(
    sites: Sites, answers: Answers, covariates: list[Covariate], source: str, log: bool
) -> None:
    places, count = len(np.unique(sites.clusters[: sites.sampled])), len(answers.rows)
    found = f"{source}: there are {counted(count, 'response')} from {counted(places, 'place')}"
    if places < _FEWEST_PLACES or count < 2 * len(covariates) + _FEWEST_PLACES:
        raise GeoacsError(
            f"{found}, too few to fit a surface and {counted(len(covariates), 'covariate')}. For the districts "
            "that were sampled, use `geoacs strata estimate` with --by."
        )
    if sites.sampled > _MOST_PLACES:
        raise GeoacsError(
            f"{found}, and the limit is {_MOST_PLACES:,} places. Make a plan for each province."
        )
    require_memory(26 * sites.sampled**2, f"A model of {places:,} places", "Make a plan for each province.")
    if places < _FEW_PLACES:
        warn(f"{found}. The surface is then little known, and the limits are rough.")
    for z in (
        (answers.values, np.log(answers.values)) if log and answers.values.min() > 0 else (answers.values,)
    ):
        x = [np.ones(count), *(form[answers.rows] for each in covariates for form in each.forms.values())]
        if np.std(z - np.column_stack(x) @ np.linalg.lstsq(np.column_stack(x), z)[0]) < 1e-7 * z.std():
            raise GeoacsError(
                f"{source}: the responses follow exactly from --aux or from the plan's prediction, so the frame "
                "already holds them. Name the survey's own column with --value, or leave that covariate out."
            )


def _warn_of_skew(values: FloatArray, name: str) -> None:
    if np.mean((values - values.mean()) ** 3) > _SKEWED * values.std() ** 3:
        warn(
            f'"{name}" is skewed, as incomes are. Without --log the estimates are poorer, and the limits may fail.'
        )


def _warn_of_misfit(overall: dict[str, float]) -> None:
    """A gap of twice the direct figure's margin is more than chance."""
    below, above = (2 * overall[side] - overall["estimate"] for side in ("lower", "upper"))
    if above > below and not below <= overall["model"] <= above:
        warn(
            f"For the whole frame the model gives {overall['model']:,.4g}, far from the direct estimate of "
            f"{overall['estimate']:,.4g}. The districts are scaled to that, but the model fits badly. Check --log, "
            "--aux and the largest responses."
        )


def _scaling(
    means: FloatArray, sizes: FloatArray, total: float, bounds: tuple[float, float]
) -> Callable[[FloatArray], FloatArray]:
    """The change that makes ``Σ size · mean`` the total, within the bounds: of the odds, by a factor or by a sum."""
    own, size = sizes @ means, sizes.sum()
    if bounds == _SHARE:

        def gap(step: float) -> float:
            return sizes @ expit(logit(means.clip(0, 1)) + step) - total

        step = brentq(gap, -30, 30) if gap(-30) < 0 < gap(30) else 0
        return lambda shares: expit(logit(shares.clip(0, 1)) + step)
    if bounds == _NOT_NEGATIVE:
        return lambda values: values * (total / own if own > 0 and total > 0 else 1)
    return lambda values: values + ((total - own) / size if size > 0 else 0)


def _described(model: Model) -> dict[str, Any]:
    effects, error = model.mode, float(model.fit.likelihood.sill)
    shares = {
        "surface": effects.surface.psill,
        "district": effects.district,
        "cluster": effects.cluster,
        "error": 1,
    }
    variances = {name: float(share * error) for name, share in shares.items()}
    shift = None if model.shift is None else float(model.shift)
    return {"covariates": model.terms, "shift": shift, "range": float(effects.surface.range), **variances}
