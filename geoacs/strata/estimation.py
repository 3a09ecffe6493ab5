"""`estimate`: the mean and total after the fieldwork."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from geoacs.core.checks import Column, Columns, Seed, as_list, confidence, one_of, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, together, warn
from geoacs.core.limits import answer_table
from geoacs.core.origin import paths_of
from geoacs.core.result import Result
from geoacs.core.specification import Specification
from geoacs.options.strata import ESTIMATE
from geoacs.sampling.weighting import Dispositions
from geoacs.strata.analysis.categories import Variable
from geoacs.strata.analysis.dispositions import fieldwork
from geoacs.strata.analysis.domains import Crossing
from geoacs.strata.analysis.foreign import Foreign
from geoacs.strata.analysis.people import People
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.analysis.responses import Questions, Responses, responses_to
from geoacs.strata.analysis.statistics import PovertyLine, Statistics
from geoacs.strata.analysis.submissions import meant
from geoacs.strata.analysis.survey import STATISTICS, Question, Survey
from geoacs.strata.analysis.tables import WEIGHT_COLUMNS, persons_table, sample_table, strata_table
from geoacs.strata.analysis.totals import Distance, calibration_to
from geoacs.strata.analysis.weights import MOST_REPLICATES, Weights
from geoacs.strata.changes import COLUMNS, Scores, changes_since, earlier_scores
from geoacs.strata.result import Strata
from geoacs.strata.rounds import Round, plan_of
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import quoted

_MOST_COLUMNS = 1900  # SQLite allows 2,000, and the writer adds a few
_PLAIN = "horvitz-thompson"


@dataclass(frozen=True, kw_only=True)
class Estimation(Specification):
    """The options of `estimate`."""

    questions: Questions
    foreign: Foreign
    distance: Distance
    statistics: Statistics
    persons_id: list[str]
    members: str | None
    per: str | None
    response_classes: str | None
    aux: list[str]
    replicates: int | None
    level: float


@dataclass(frozen=True)
class Workings:
    """The ``parts`` of each domain's name, and the variable that the table of strata ``describes``.

    The ``scores`` are for the change in a later round.
    """

    parts: pd.DataFrame
    describes: str
    method: str
    scores: Scores


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """The estimate from a stratified sample.

    Attributes
    ----------
    estimates : DataFrame
        A row for each ``variable`` and each ``category`` of it, for the whole frame and then for each
        ``domain``. It has the ``mean`` with its ``variance``, ``lower`` and ``upper`` limits; the ``total``
        with ``total_variance``, ``total_lower`` and ``total_upper``; the limits' ``degrees_of_freedom``; the
        number of ``responses``; and ``deff``, the variance over that of a simple random sample. Where ``share``
        is true, the mean is a proportion and the total is a count. If the people are known, ``unit`` says whether a
        row counts households or people. A domain with no response has a row with no figures.
    statistics : DataFrame
        A row for each ``variable``, ``statistic`` and ``domain``, with the ``estimate``, its ``variance``, ``lower``
        and ``upper``, and ``responses``, ``share`` and ``unit`` as above. A relative ``poverty_line`` has a row too.
    weighting : DataFrame
        For each ``step``, the ``rows`` with a weight, the ``least``, the ``greatest``, their ``sum``, and ``kish``:
        the design effect of unequal weights.
    calibration : DataFrame
        Each known ``total`` by ``variable`` and ``category``, and the sample's ``before`` and ``after``.
    changes : DataFrame
        With ``since``, a row for each ``variable``, ``category`` and ``domain`` of both rounds: the mean ``before``
        and ``after``, and the ``change`` with its ``variance``, ``lower`` and ``upper``. The ``total_change`` has
        its own three.
    persons : DataFrame or None
        The roster, with each one's ``sample_row`` and the four columns of that household's weight.
    strata : DataFrame
        Each ``stratum`` with its ``size``, ``sample_size``, ``responses``, ``mean`` and ``spread``, for the
        first variable.
    sample : GeoDataFrame
        The sample with its values and ``final_weight``. With ``variance_stratum``, ``variance_unit`` and
        ``sampling_rate``, other software can repeat the estimate. A variable that other units answered has
        its own four columns, which end in its name. If that makes too many for a file, it gets them as the
        long table ``responses``, with a row for each ``variable`` and ``sample_row``. With people or
        replicates it has ``household_weight``, for all who gave an interview, and ``replicate_1`` and so on.
    """

    estimates: pd.DataFrame
    strata: pd.DataFrame
    sample: pd.DataFrame
    statistics: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(STATISTICS)))
    weighting: pd.DataFrame = field(default_factory=pd.DataFrame)
    calibration: pd.DataFrame = field(default_factory=pd.DataFrame)
    changes: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(COLUMNS)))
    persons: pd.DataFrame | None = None
    workings: Workings | None = None

    command = "strata estimate"

    @property
    def answer(self) -> pd.DataFrame:
        """Each variable's mean or share over the whole frame, and its statistics. A category is as ``fuel=wood``."""
        rows = self.estimates[self.estimates["domain"].isna()].rename(columns={"mean": "estimate"})
        rows["variable"] = rows["variable"] + ("=" + rows["category"]).fillna("")
        rows["statistic"], more = np.where(rows["share"], "share", "mean"), self.statistics
        rows = pd.concat([rows, more[more["domain"].isna()]]) if len(more) else rows
        return answer_table(rows.assign(method=self.workings.method if self.workings else _PLAIN))

    def _figures(self) -> dict[str, Any]:
        counts = {"population_size": "size", "sample_size": "sample_size", "responses": "responses"}
        return {
            **self.estimates.iloc[0],
            **{name: self.strata[column].sum() for name, column in counts.items()},
            "strata": self.strata,
            "estimates": self.estimates,
            "statistics": self.statistics,
            "weighting": self.weighting,
            "calibration": self.calibration,
            "changes": self.changes,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"estimates": self.estimates, "strata": self.strata, "sample": self.sample}
        more = {
            name: getattr(self, name)
            for name in ("statistics", "weighting", "calibration", "changes", "persons")
        }
        layers |= self.workings.scores.tables() if self.workings else {}
        layers |= {name: table for name, table in more.items() if table is not None and len(table)}
        return layers if self.sample.shape[1] <= _MOST_COLUMNS else layers | self._narrowed()

    def _narrowed(self) -> dict[str, pd.DataFrame]:
        """The sample without the columns of each variable, which go into a long table of ``responses``."""
        sample, names = (
            self.sample,
            [name for name in self.estimates["variable"].unique() if name in self.sample],
        )
        parts, moved = [], set(names[1:])
        for name in names:
            own = [column + f"_{name}" * (f"final_weight_{name}" in sample) for column in WEIGHT_COLUMNS]
            held = "value" if sample[name].dtype.kind == "f" else "category"
            parts.append(sample[[*own, name]].set_axis([*WEIGHT_COLUMNS, held], axis=1).assign(variable=name))
            moved |= set(own) - set(WEIGHT_COLUMNS)
        rest = [name for name in sample.columns if name not in moved]
        rest.sort(key=lambda name: not str(name).startswith(("household_weight", "replicate_")))
        ours = {*names[:1], *WEIGHT_COLUMNS, getattr(sample, "active_geometry_name", None)}
        if dropped := [name for name in rest[_MOST_COLUMNS:] if name not in ours]:
            warn(f"A layer holds about {_MOST_COLUMNS:,} columns, so the sample lacks {quoted(dropped)}.")
        long = pd.concat(parts, ignore_index=True)
        long["sample_row"] = long.index % len(sample) + 1
        columns = ["sample_row", "variable", *WEIGHT_COLUMNS, "value", "category"]
        long = long.reindex(columns=columns).astype({"category": "string"})
        return {"sample": sample.drop(columns=[*moved, *dropped]), "responses": long}


@method(ESTIMATE)
def estimate(
    sample: Strata | Round | Plan | pd.DataFrame,
    *,
    value: Columns,
    values: pd.DataFrame | Mapping[Any, Any] | None = None,
    units: pd.DataFrame | None = None,
    by: Columns | None = None,
    aux: Columns | None = None,
    status: Column | None = None,
    listed: Column | None = None,
    where: str | Sequence[str] | None = None,
    among: str | Sequence[str] | None = None,
    categories: Columns | None = None,
    multiple: Columns | None = None,
    statistic: str | Sequence[str] | None = None,
    poverty_line: float | str | None = None,
    ratio: str | Sequence[str] | None = None,
    persons: pd.DataFrame | None = None,
    persons_id: str | Sequence[str] | None = None,
    members: Column | None = None,
    per: str | None = None,
    response_classes: Column | None = None,
    calibrate: pd.DataFrame | None = None,
    calibration: str = "raking",
    bounds: Sequence[float] | None = None,
    replicates: int | None = None,
    since: Estimate | Scores | None = None,
    weights: Column | None = None,
    strata: Column | None = None,
    cluster: Column | None = None,
    fpc: Column | None = None,
    values_id: str | None = None,
    id: str | None = None,
    level: float = 0.95,
    missing: Missing = None,
    seed: Seed = None,
) -> Estimate:
    """Estimate means, shares, totals, quantiles and poverty from a sample, with their confidence intervals.

    A sampled unit with no value did not respond, and the others in its stratum or cluster stand in for it.

    Parameters
    ----------
    sample : Strata or DataFrame
        The result of `build`, `next_round` or `geoacs.read_plan`. For one stage its ``sample`` will do, with the
        columns ``stratum``, ``weight`` and ``stratum_size``. With ``weights``, any table of a sample.
    value : str or sequence of str
        The column or columns of responses, in ``values``, ``persons``, the sample or ``units``. A column of 0 and
        1, or of yes and no, gives a proportion. Any other column of words gives the share of each category.
    values : DataFrame or mapping, optional
        A table of responses; or by id, a value or a list of one for each column. For a sample of areas,
        a row for each household, with its area's id.
    units : DataFrame, optional
        The ``units`` of `build`. With them, an id that is not in the frame is refused.
    by : str or sequence of str, optional
        A column of domains, such as districts, to estimate apart. It may be the frame's, or a response. Several
        columns are crossed.
    aux : str or sequence of str, optional
        Columns that are known for the whole frame, such as ``"pred"``, for the regression estimator. For
        areas each is a mean for each household, so give a count as a ratio: ``"persons/homes"``.
    status : str, optional
        A column that says ``responded``, ``refused``, ``ineligible`` or ``unknown``. An ineligible unit, such as
        an empty dwelling, adds 0 to totals and stays out of means. An unknown one is shared between both kinds.
    listed : str, optional
        For a sample of areas, the column with the number of households that the crew found in each.
    where : str or sequence of str, optional
        Tests that choose the rows of the responses, such as ``"visit=2"``. A unit with no row left did not respond.
    among : str or sequence of str, optional
        Tests that say who was to be asked, such as ``"tenure=rent"``. The others add 0 to totals, and stay out
        of means.
    categories : str or sequence of str, optional
        Columns whose numbers or codes are categories.
    multiple : str or sequence of str, optional
        Columns in which one answer may hold several choices, such as ``"wood gas"``. Each choice gets a share.
    statistic : str or sequence of str, optional
        ``"median"``, quantiles such as ``"q10"``, ``"gini"`` and ``"poverty"``, for each variable of amounts.
    poverty_line : float or str, optional
        An amount, or a share of the whole sample's median. For poverty it is ``"60%"`` unless you give another.
    ratio : str or sequence of str, optional
        Ratios of two columns' totals, such as ``"food/spending"``.
    persons : DataFrame, optional
        A row for each member of a household, with the household's id. People take their household's weight.
    persons_id : str or sequence of str, optional
        The columns of ``persons`` that name the household, if that is not obvious.
    members : str, optional
        With no ``persons``, the column that says how many people a household counts for.
    per : {"households", "people"}, optional
        Whom a household's variable is counted for. By default that is people, but with ``persons`` its mean and
        total are those of households.
    response_classes : str, optional
        A column that is known without an interview. Respondents stand in for the others of their class.
    calibrate : DataFrame, optional
        Known totals, in the columns ``variable``, ``category`` and ``total``. A variable of numbers has no
        category, and nor have the counts ``households`` and ``people``. ``district*sex`` crosses two variables.
    calibration : {"raking", "linear"}, default "raking"
        How the weights reach the totals.
    bounds : pair of float, optional
        The least and greatest factor by which calibration may multiply a weight.
    replicates : int, optional
        The number of bootstrap weights to add to the sample, up to 1,000.
    since : Estimate, optional
        The estimate of an earlier round of the same survey, or `geoacs.read_estimate` of its file. The result then
        has the ``changes``, whose limits allow for the households and clusters that the rounds share.
    weights : str, optional
        For a sample that geoacs did not draw, its column of weights.
    strata : str, optional
        Its column of strata.
    cluster : str, optional
        Its column of first-stage units.
    fpc : str, optional
        Its column with each stratum's number of first-stage units in the population, or its sampling rate.
    values_id : str, optional
        The column of ids in ``values``, if it has another name than in the plan.
    id : str, optional
        The column of ids, if it is not obvious.
    level : float, default 0.95
        The confidence level.
    missing : number, str or sequence of them, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int, optional
        The seed of the ``replicates``. Nothing else here is random.

    Returns
    -------
    Estimate
        Its ``estimates`` have the mean and total of each variable, and its ``statistics`` the rest.

    Notes
    -----
    This is the Horvitz–Thompson estimator for a stratified random sample (Cochran 1977, sections 5.3 and
    5.4). Stratum h has ``N_h`` of the ``N`` units, and ``r_h`` responses with mean ``ȳ_h`` and variance
    ``s_h²``::

        mean     = Σ W_h ȳ_h,    W_h = N_h / N
        variance = Σ a_h,        a_h = W_h² (1 / r_h − 1 / N_h) s_h²
        limits   = mean ± t √variance
        total    = N · mean

    Student's ``t`` has Satterthwaite's (1946) degrees of freedom, ``(Σ a_h)² / Σ (a_h² / (r_h − 1))``.

    In general the total is ``Σ w y``, the mean is the ratio ``Σ w y / Σ w``, and variances come by
    linearisation from the weighted totals of the first-stage units. After a spread draw they come from the
    differences between successive units. A share has the limits of Korn and Graubard (1998), and a quantile those
    of Woodruff (1952). After calibration (Deville and Särndal 1992) the variance is that of the residuals.

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, third edition. Wiley.

    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. Journal of the American
    Statistical Association 87, 376–382.

    Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small expected number of
    positive counts estimated from survey data. Survey Methodology 24, 193–201.

    Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components. Biometrics
    Bulletin 2, 110–114.

    Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. Journal of the American
    Statistical Association 47, 635–646.

    Examples
    --------
    >>> sample = pd.DataFrame({"stratum": [1, 1, 2, 2], "weight": [15, 15, 5, 5],
    ...                        "stratum_size": [30, 30, 10, 10], "income": [1, 3, 9, 11]})
    >>> estimate(sample, value="income").estimates[["mean", "total"]]
       mean  total
    0   4.0  160.0
    """
    if weights is not None and not isinstance(sample, pd.DataFrame):
        raise GeoacsError(
            "--weights is for a sample that geoacs did not draw. A plan holds its own: leave it out."
        )
    if isinstance(sample, Strata | Round):
        sample = plan_of(sample)
    plan = sample.entered() if isinstance(sample, Plan) else Plan(sample, units)
    tables = [each for each in (values, plan.sample, plan.units, persons) if isinstance(each, pd.DataFrame)]
    domains = _columns(by, tables)
    questions = Questions(
        value=_columns(value, tables),
        by=domains[0] if domains else None,
        status=cast("str | None", status),
        listed=cast("str | None", listed),
        where=as_list(where),
        among=as_list(among),
        categories=_columns(categories, tables),
        multiple=_columns(multiple, tables),
        values_id=values_id,
        id=id or plan.id,
        missing=missing,
    )
    spec = Estimation(
        questions=questions,
        foreign=Foreign(
            weights=cast("str | None", weights),
            strata=cast("str | None", strata),
            cluster=cast("str | None", cluster),
            fpc=cast("str | None", fpc),
        ),
        distance=Distance.checked(calibration, bounds, has_totals=calibrate is not None),
        statistics=Statistics.checked(statistic, poverty_line, _columns(ratio, tables)),
        persons_id=_columns(persons_id, tables),
        members=cast("str | None", members),
        per=per and one_of("per", per, ("households", "people")),
        response_classes=cast("str | None", response_classes),
        aux=_rejoined(as_list(aux), plan.units),
        replicates=None
        if replicates is None
        else whole("replicates", replicates, least=2, most=MOST_REPLICATES),
        level=confidence(level),
    )
    _check(spec, has_persons=persons is not None, has_totals=calibrate is not None)
    responses = responses_to(plan, values, questions)
    asked, names, outcome, people = _answers(responses, persons, spec)
    crossing = Crossing.of(domains, responses, people)
    weighting = Weights(
        outcome,
        several=len({each.variable.answered.tobytes() for each in asked if not each.of_people}) > 1,
        totals=None
        if calibrate is None
        else calibration_to(calibrate, spec.distance, responses, people, outcome),
        aux=spec.aux,
        known=responses.auxiliary(spec.aux) if spec.aux else None,
    )
    survey = Survey(responses, outcome, people, weighting, crossing, spec.per, spec.level)
    by_name = list(map(str, crossing.parts.columns))
    recorded = {"value": names if names[1:] else names[0], "by": by_name if by_name[1:] else questions.by}
    result = _tabulated(survey, asked, spec, recorded, seed)
    if since is None:
        return result
    earlier = earlier_scores(since)
    changes = changes_since(earlier, earlier_scores(result), survey)
    if spec.statistics.statistic or spec.statistics.ratio:
        warn("--since gives the change in means, shares and totals, and not in other statistics or ratios.")
    return replace(result, changes=changes, inputs=(*result.inputs, *paths_of(earlier.estimates)))


def _check(spec: Estimation, *, has_persons: bool, has_totals: bool) -> None:
    """Refuse options that cannot go together."""
    for is_wrong, message in (
        (not spec.questions.value, "Name the column of responses with --value."),
        (
            spec.aux and spec.questions.listed,
            "--aux brings the weights back to the frame's sizes, which undoes --listed. Give only one.",
        ),
        (
            spec.aux and has_totals,
            "Give --aux or --calibrate. To use both, add the frame's totals to the table.",
        ),
        (
            spec.aux and spec.foreign.weights,
            "--aux needs a plan with its frame. Give the totals with --calibrate.",
        ),
        (
            spec.members and has_persons,
            "Give --persons or --members, but not both: a roster counts the members.",
        ),
        (
            spec.persons_id and not has_persons,
            "--persons-id names a column of --persons. Give that table too.",
        ),
        (
            spec.per == "people" and not (spec.members or has_persons),
            "--per people needs --persons or --members.",
        ),
    ):
        if is_wrong:
            raise GeoacsError(message)
    line = spec.statistics.poverty_line
    if spec.questions.among and line is not None and PovertyLine.parse(line).relative:
        warn(
            f"With --among, the poverty line is {line} of that group's own median. For its rate at the whole "
            "population's line, name the group's column in --by instead, or give that line as an amount."
        )


def _answers(
    responses: Responses, persons: pd.DataFrame | None, spec: Estimation
) -> tuple[list[Question], list[str], Dispositions, People | None]:
    """The variables of households and people, the names that ask for them again, and what became of each household."""
    questions, kinds = spec.questions, spec.questions.kinds()
    people = None if persons is None else People.listed_in(responses, persons, spec.persons_id)
    theirs = [name for name in kinds if people and people.owns(name, "--value")]
    tests = people.own_tests(questions.among) if people else []
    of_households = replace(
        questions,
        by=None,
        value=[name for name in questions.value if name not in theirs],
        categories=[name for name in questions.categories if not (people and people.owns(name, "--value"))],
        multiple=[name for name in questions.multiple if not (people and people.owns(name, "--value"))],
        among=[text for text in questions.among if text not in tests],
    )
    variables, names, _, outcome = fieldwork(
        responses,
        of_households,
        foreign=spec.foreign,
        classes=spec.response_classes,
        with_people=False if people is None else people.sizes > 0,
    )
    asked = [Question(each, False) for each in variables]
    if people:
        people = members = people.of_respondents(outcome).among(tests)
        inside = outcome.interviewed if outcome.asked is None else outcome.asked
        for name, variable in zip(
            theirs, together(lambda n: members.variable(n, kinds[n], inside), theirs), strict=True
        ):
            if variable.name not in names:
                asked.insert(place := list(kinds).index(name), Question(variable, True))
                names.insert(place, variable.name)
    elif spec.members:
        people = People.counted_in(responses, spec.members, outcome)
    return asked, names, outcome, people


def _tabulated(
    survey: Survey, asked: list[Question], spec: Estimation, recorded: dict[str, Any], seed: Seed
) -> Estimate:
    outcome, people, weights, plan = survey.outcome, survey.people, survey.weights, survey.responses.plan
    estimates, statistics = survey.estimates(asked), survey.statistics(asked, spec.statistics)
    own = [each.variable for each in asked if not each.of_people]
    if people and not own:
        own = [Variable("people", np.where(survey.households(asked[0]), people.sizes, np.nan))]
    samples = [(each, weights.of(each.answered, each.name)) for each in own]
    weights.warn_of_the_rest()
    main, more, drawn = samples[0][1], dict[str, Any](), seed_or_fresh(seed) if spec.replicates else None
    if spec.replicates or (people and people.roster):
        more["household_weight"] = (main := weights.households).weights
    if spec.replicates and drawn is not None:
        columns = weights.replicates(spec.replicates, drawn).T
        more |= {f"replicate_{number}": column for number, column in enumerate(columns, 1)}
    design = (
        f"{'two stages' if outcome.staged else 'one stage'}, {'spread' if outcome.spread else 'random'} draw"
    )
    if spec.foreign.weights is None:
        plan.account()
    elif main.weights[main.units >= 0].mean() < 1.1:  # scaled weights do not say how large the population is
        estimates["deff"] = np.nan
    options = ESTIMATE.record(spec.keywords() | recorded, design=design)
    met = weights.met(main)
    estimator = spec.distance.calibration if len(met) else "regression" if spec.aux else _PLAIN
    scores = Scores.of(survey, asked, estimates, spec.questions.among, spec.foreign.cluster)
    return Estimate(
        estimates=estimates,
        statistics=statistics,
        weighting=weights.steps(main),
        calibration=met,
        strata=strata_table(plan, outcome, *samples[0]),
        sample=sample_table(survey.responses.rows, samples, survey.crossing.columns, more),
        persons=persons_table(people, main) if people and people.roster else None,
        workings=Workings(survey.crossing.parts, own[0].name, estimator, scores),
        options=options,
        seed=drawn,
        inputs=plan.inputs,
    )


def _columns(given: Columns | None, tables: list[pd.DataFrame]) -> list[str]:
    """Names of columns. A text with commas is a list, unless it names a column whole."""
    names = []
    for text in as_list(given):
        is_list = "," in str(text) and not any(meant(table, [text]) for table in tables)
        names += [name.strip() for name in text.split(",")] if is_list else [text]
    return [name for name in names if str(name).strip()]


def _rejoined(names: list[str], table: pd.DataFrame | None) -> list[str]:
    """A list that the command line split at its commas, unless together they name one column."""
    whole = [] if table is None or len(names) < 2 else meant(table, [",".join(names), ", ".join(names)])
    return whole[:1] or names
