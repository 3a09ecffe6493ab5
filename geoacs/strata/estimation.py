"""`estimate`: the mean and total after the fieldwork."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import as_list, confidence
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, source_of, warn
from geoacs.core.result import Result, paths_of
from geoacs.options.strata import ESTIMATE
from geoacs.spatial.intake import Intake
from geoacs.strata.building import Strata
from geoacs.strata.plan import DESIGN_COLUMNS, Plan
from geoacs.strata.responses import with_responses
from geoacs.tables.codes import Missing
from geoacs.tables.columns import folded


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """The estimate from a stratified sample.

    Attributes
    ----------
    estimates : DataFrame
        A row for each ``variable``: the ``mean`` with its ``variance``, ``lower`` and ``upper`` limits; the
        ``total`` with ``total_lower`` and ``total_upper``; and the limits' ``degrees_of_freedom``.
    strata : DataFrame
        Each ``stratum`` with its ``size``, ``sample_size``, ``responses``, ``mean`` and ``spread``, for the
        first variable.
    sample : GeoDataFrame
        The sample with its values.
    """

    estimates: pd.DataFrame
    strata: pd.DataFrame
    sample: pd.DataFrame

    command = "strata estimate"

    def _figures(self) -> dict[str, Any]:
        counts = {"population_size": "size", "sample_size": "sample_size", "responses": "responses"}
        return {
            **self.estimates.iloc[0],
            **{name: self.strata[column].sum() for name, column in counts.items()},
            "strata": self.strata,
            "estimates": self.estimates,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"estimates": self.estimates, "strata": self.strata, "sample": self.sample}


def estimate(
    sample: Strata | Plan | pd.DataFrame,
    *,
    value: str | Sequence[str],
    values: pd.DataFrame | Mapping[Any, float] | None = None,
    units: pd.DataFrame | None = None,
    id: str | None = None,
    level: float = 0.95,
    missing: Missing = None,
    seed: int | None = None,
) -> Estimate:
    """Estimate the mean and total from a stratified sample, with their confidence intervals.

    A sampled unit with no value did not respond, and the others in its stratum stand in for it.

    Parameters
    ----------
    sample : Strata or DataFrame
        The result of `build`, or its ``sample`` with the columns ``stratum``, ``weight`` and ``stratum_size``.
    value : str or sequence of str
        The column or columns of responses, in ``values``, the sample or ``units``.
    values : DataFrame or mapping, optional
        A table or a dict of responses by id.
    units : DataFrame, optional
        The ``units`` of `build`. With them, an id that is not in the frame is refused.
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

    References
    ----------
    Cochran, W. G. (1977). Sampling Techniques, third edition. Wiley.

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
    with collect_warnings() as warnings:
        level = confidence(level)
        plan = _as_plan(sample, units)
        id = id or plan.id
        if not (names := as_list(value)):
            raise GeoacsError("Name the column of responses with --value.")
        answered, design, rows, tables, asked = plan.sample, plan.strata(), {}, [], {}
        for name in names:
            answered, column = with_responses(answered, name, values, plan.units, id, missing)
            tables.append(_by_stratum(answered, answered[column].to_numpy(), design))
            rows[column] = {**_row(tables[-1], level), "variable": column}
            # Responses that are named like a column of the design get a name that the input does not have.
            asked[column] = name if folded(name) in DESIGN_COLUMNS else column
        if left_out := plan.unstratified():
            warn(f"The estimate leaves out {counted(left_out, 'unit')} of the frame with no stratum.")
    value = list(asked.values()) if len(asked) > 1 else asked[column]
    return Estimate(
        estimates=pd.DataFrame(rows.values()),
        strata=tables[0],
        sample=answered,
        options=ESTIMATE.record(locals()),
        warnings=tuple(warnings),
        inputs=paths_of(plan.sample, values, plan.units),
    )


def _as_plan(sample: Strata | Plan | pd.DataFrame, units: pd.DataFrame | None) -> Plan:
    if isinstance(sample, Strata):
        return Plan(sample.sample, sample.units, sample.workings.design, sample.options["id"])
    return sample if isinstance(sample, Plan) else Plan(sample, units)


def _row(strata: pd.DataFrame, level: float) -> dict[str, float]:
    """The formulas in the notes of `estimate`: ``share`` is ``W_h``, and ``parts`` are the ``a_h``."""
    size, responses = strata["size"].to_numpy(), strata["responses"].to_numpy()
    share = size / size.sum()
    mean = share @ strata["mean"].to_numpy()
    parts = share**2 * (1 / responses - 1 / size) * _variances(strata)
    variance = parts.sum()
    # Satterthwaite's approximation, since a few strata may carry most of the variance.
    freedom = 1 / np.sum((parts / variance) ** 2 / np.maximum(responses - 1, 1)) if variance else np.inf
    half_width = stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance)
    if not variance and (responses < size).any():
        warn("The responses do not vary within any stratum, so the limits have no width. Do not trust them.")
    limits = {"lower": mean - half_width, "upper": mean + half_width}
    row = {"mean": mean, "variance": variance, **limits, "total": mean * size.sum()}
    row |= {f"total_{side}": limit * size.sum() for side, limit in limits.items()}
    return {**row, "degrees_of_freedom": freedom}


def _by_stratum(sample: pd.DataFrame, values: FloatArray, design: pd.DataFrame) -> pd.DataFrame:
    answers = pd.Series(values).groupby(Intake(sample).unscreened("stratum").astype(int))
    strata = design.join(answers.agg(responses="count", mean="mean", spread="std")).reset_index()
    source = source_of(sample, "the sample")
    if (silent := ~(strata["responses"] > 0)).any():
        raise GeoacsError(
            f"{source}: there is no response from stratum {listed(strata['stratum'][silent])}, so nothing can stand "
            "for it. Enter a value for at least one of its sampled units, or give a table with --values."
        )
    if (extra := strata["responses"] > strata["sample_size"]).any():
        raise GeoacsError(
            f"{source}: stratum {listed(strata['stratum'][extra])} has more responses than units were drawn. "
            "Remove the rows that were added to the sample."
        )
    if missing := int((strata["sample_size"] - strata["responses"]).sum()):
        warn(
            f"{missing:,} of {strata['sample_size'].sum():,} sampled units did not respond. The others in their "
            "strata stand in for them, which is unbiased only if they are alike."
        )
    return strata


def _variances(strata: pd.DataFrame) -> FloatArray:
    """``s_h²``. A stratum with one response borrows the larger of its neighbours'."""
    variances = strata["spread"] ** 2
    if (lone := variances.isna()).all():
        raise GeoacsError("No stratum has two responses, so there is no variance. Collect more responses.")
    if lone.any():
        warn(
            f"Stratum {listed(strata['stratum'][lone])} has one response, and borrows a neighbour's variance."
        )
    return np.fmax(variances.ffill(), variances.bfill()).to_numpy()
