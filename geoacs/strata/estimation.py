"""`estimate`: the mean and total after the fieldwork."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from geoacs.core.checks import Column, Columns, Seed, as_list, confidence
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.limits import answer_table
from geoacs.core.result import Result
from geoacs.core.specification import Specification
from geoacs.options.strata import ESTIMATE
from geoacs.strata.analysis.dispositions import fieldwork
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.analysis.responses import Questions, responses_to
from geoacs.strata.analysis.submissions import meant
from geoacs.strata.analysis.tables import WEIGHT_COLUMNS, estimates_table, sample_table, strata_table, weighed
from geoacs.strata.result import Strata
from geoacs.strata.rounds import Round, plan_of
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import quoted

_MOST_COLUMNS = 1900  # SQLite allows 2,000, and the writer adds a few


@dataclass(frozen=True, kw_only=True)
class Estimation(Specification):
    """The options of `estimate`."""

    questions: Questions
    aux: list[str]
    level: float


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
        is true, the mean is a proportion and the total is a count.
    strata : DataFrame
        Each ``stratum`` with its ``size``, ``sample_size``, ``responses``, ``mean`` and ``spread``, for the
        first variable.
    sample : GeoDataFrame
        The sample with its values and ``final_weight``. With ``variance_stratum``, ``variance_unit`` and
        ``sampling_rate``, other software can repeat the estimate. A variable that other units answered has
        its own four columns, which end in its name. If that makes too many for a file, it gets them as the
        long table ``responses``, with a row for each ``variable`` and ``sample_row``.
    """

    estimates: pd.DataFrame
    strata: pd.DataFrame
    sample: pd.DataFrame

    command = "strata estimate"

    @property
    def answer(self) -> pd.DataFrame:
        """The mean or share of each variable over the whole frame. A category is named as in ``fuel=wood``."""
        rows = self.estimates[self.estimates["domain"].isna()].rename(columns={"mean": "estimate"})
        rows["variable"] = rows["variable"] + ("=" + rows["category"]).fillna("")
        rows["method"] = "regression" if self.options["aux"] else "horvitz-thompson"
        return answer_table(rows.assign(statistic=np.where(rows["share"], "share", "mean")))

    def _figures(self) -> dict[str, Any]:
        counts = {"population_size": "size", "sample_size": "sample_size", "responses": "responses"}
        return {
            **self.estimates.iloc[0],
            **{name: self.strata[column].sum() for name, column in counts.items()},
            "strata": self.strata,
            "estimates": self.estimates,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"estimates": self.estimates, "strata": self.strata, "sample": self.sample}
        return layers if self.sample.shape[1] <= _MOST_COLUMNS else layers | self._narrowed()

    def _narrowed(self) -> dict[str, pd.DataFrame]:
        """The sample without the columns of each variable, which go into a long table of ``responses``."""
        sample, names = self.sample, list(self.estimates["variable"].unique())
        parts, moved = [], set(names[1:])
        for name in names:
            own = [column + f"_{name}" * (f"final_weight_{name}" in sample) for column in WEIGHT_COLUMNS]
            held = "value" if sample[name].dtype.kind == "f" else "category"
            parts.append(sample[[*own, name]].set_axis([*WEIGHT_COLUMNS, held], axis=1).assign(variable=name))
            moved |= set(own) - set(WEIGHT_COLUMNS)
        rest = [name for name in sample.columns if name not in moved]
        ours = {names[0], *WEIGHT_COLUMNS, getattr(sample, "active_geometry_name", None)}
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
    by: Column | None = None,
    aux: Columns | None = None,
    status: Column | None = None,
    listed: Column | None = None,
    where: str | Sequence[str] | None = None,
    among: str | Sequence[str] | None = None,
    categories: Columns | None = None,
    multiple: Columns | None = None,
    values_id: str | None = None,
    id: str | None = None,
    level: float = 0.95,
    missing: Missing = None,
    seed: Seed = None,
) -> Estimate:
    """Estimate means, shares and totals from a stratified sample, with their confidence intervals.

    A sampled unit with no value did not respond, and the others in its stratum or cluster stand in for it.

    Parameters
    ----------
    sample : Strata or DataFrame
        The result of `build`, `next_round` or `geoacs.read_plan`. For one stage its ``sample`` will do, with the
        columns ``stratum``, ``weight`` and ``stratum_size``.
    value : str or sequence of str
        The column or columns of responses, in ``values``, the sample or ``units``. A column of 0 and 1, or of
        yes and no, gives a proportion. Any other column of words gives the share of each category.
    values : DataFrame or mapping, optional
        A table of responses; or by id, a value or a list of one for each column. For a sample of areas,
        a row for each household, with its area's id.
    units : DataFrame, optional
        The ``units`` of `build`. With them, an id that is not in the frame is refused.
    by : str, optional
        A column of domains, such as districts, to estimate apart. It may be the frame's, or a response.
    aux : str or sequence of str, optional
        Columns that are known for the whole frame, such as ``"pred"``, for the regression estimator. For
        areas each is a mean for each household, so give a count as a ratio: ``"persons/homes"``.
    status : str, optional
        A column that says ``responded``, ``refused`` or ``ineligible``. An ineligible unit, such as an empty
        dwelling, adds 0 to totals and stays out of means.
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
    values_id : str, optional
        The column of ids in ``values``, if it has another name than in the plan.
    id : str, optional
        The column of ids, if it is not obvious.
    level : float, default 0.95
        The confidence level.
    missing : number, str or sequence of them, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int, optional
        Has no effect, since nothing here is random. It lets every result be repeated by the same kind of call.

    Returns
    -------
    Estimate
        Its ``estimates`` have the mean and total of each variable, with their limits.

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
    differences between successive units. A share has the limits of Korn and Graubard (1998).

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, third edition. Wiley.

    Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small expected number of
    positive counts estimated from survey data. Survey Methodology 24, 193–201.

    Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components. Biometrics
    Bulletin 2, 110–114.

    Examples
    --------
    >>> sample = pd.DataFrame({"stratum": [1, 1, 2, 2], "weight": [15, 15, 5, 5],
    ...                        "stratum_size": [30, 30, 10, 10], "income": [1, 3, 9, 11]})
    >>> estimate(sample, value="income").estimates[["mean", "total"]]
       mean  total
    0   4.0  160.0
    """
    if isinstance(sample, Strata | Round):
        sample = plan_of(sample)
    plan = sample.entered() if isinstance(sample, Plan) else Plan(sample, units)
    tables = [each for each in (values, plan.sample, plan.units) if isinstance(each, pd.DataFrame)]
    questions = Questions(
        value=_columns(value, tables),
        by=cast("str | None", by),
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
    spec = Estimation(questions=questions, aux=_rejoined(as_list(aux), plan.units), level=confidence(level))
    if spec.aux and listed:
        raise GeoacsError(
            "--aux brings the weights back to the frame's sizes, which undoes --listed. Give only one."
        )
    responses = responses_to(plan, values, questions)
    variables, names, domains, outcome = fieldwork(responses, questions)
    samples = weighed(responses, outcome, variables, spec.aux)
    plan.account()
    stages, draw = "two stages" if outcome.staged else "one stage", "spread" if outcome.spread else "random"
    recorded = spec.keywords() | {"value": names if names[1:] else names[0]}
    return Estimate(
        estimates=estimates_table(samples, domains, spec.level),
        strata=strata_table(plan, outcome, *samples[0]),
        sample=sample_table(responses.rows, samples, domains),
        options=ESTIMATE.record(recorded, design=f"{stages}, {draw} draw"),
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
