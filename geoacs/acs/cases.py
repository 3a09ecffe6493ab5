"""The cases that a plan compares, and the rows that each of them gives."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoacs.acs.growth.networks import Networks
from geoacs.acs.inference.family import UNIMPROVED
from geoacs.acs.inference.intervals import Limits
from geoacs.acs.performance import QUOTED, Performance, expected_size
from geoacs.core.arrays import FloatArray
from geoacs.core.errors import warn
from geoacs.sampling.initial import InitialDesign
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import RULES, StoppingRule

CASE = ("design", "condition", "n", *RULES)
"""The columns that tell the cases apart."""
COLUMNS = (
    *("design", "condition", "n", "estimator", "bias", "variance", "expected_size", "efficiency", "p_empty"),
    *("coverage", "size_median", "size_95", "exact", *RULES, "width", "efficiency_error", "quote"),
)
_SHARES = (0.3, 0.15, 0.08, 0.04, 0.02, 0.01)  # of the units, above the thresholds that are tried


class Case(NamedTuple):
    """One design, condition and sample size or stopping rule, with all that is needed to assess it."""

    design: str
    condition: str
    draws: Draws
    rule: StoppingRule | None
    networks: Networks
    values: FloatArray
    aux: FloatArray | None
    estimators: Sequence[str]


def thresholds(values: FloatArray) -> list[str]:
    """Conditions worth trying: round thresholds that leave from about 30% to 1% of the units above them.

    >>> thresholds(np.r_[np.zeros(90), 1, 1, 1, 2, 2, 3, 4, 7, 12, 41])
    ['>0', '>1', '>3', '>10', '>20']
    """
    found: dict[int, float] = {}
    for share in _SHARES:
        low, near = np.quantile(values, [1 - 1.1 * share, 1 - 0.9 * share], method="inverted_cdf")
        high = values[values > near].min(initial=values.max())
        if low < high:
            steps = 10.0 ** np.arange(np.ceil(np.log10(max(abs(low), abs(high)))), -300, -1)[:16]
            rounded = (float(f"{np.ceil(low / step) * step + 0.0:.15g}") for step in steps)
            threshold = next((number for number in rounded if low <= number < high), float(low))
            found.setdefault(int((values > threshold).sum()), threshold)
    return [f">{threshold!r}".removesuffix(".0") for threshold in found.values() or [float(values.min())]]


def affordable(initial: InitialDesign, networks: Networks, budget: int) -> int:
    """The most draws whose expected final size is within the budget."""
    sizes = range(1, min(budget, initial.choices) + 1)
    return bisect_right(sizes, budget * (1 + 1e-9), key=lambda n: expected_size(initial.of_size(n), networks))


def assess(replicates: int, limits: Limits, seed: int, case: Case) -> pd.DataFrame:
    """The rows of one case."""
    names = list(case.estimators)
    performance = Performance(case.draws, case.networks, case.values, case.aux, rule=case.rule)
    shared: dict[str, Any] = {"design": case.design, "condition": case.condition, "n": case.draws.n}
    shared |= {name: getattr(case.rule, name, None) for name in RULES}
    if case.rule is None:
        shared |= {"expected_size": expected_size(case.draws, case.networks), "p_empty": performance.p_empty}
    if replicates:
        samples = performance.simulate(names, replicates, np.random.default_rng([seed, case.draws.n]))
        quoted = performance.with_quoted(samples, names, limits)
        shared = {"expected_size": samples.sizes.mean(), "p_empty": np.mean(samples.found == 0)} | shared
        shared["size_median"], shared["size_95"] = np.quantile(
            samples.sizes, [0.5, 0.95], method="inverted_cdf"
        )
    else:
        samples, quoted = None, performance.usual_line(names)
    baseline, rows = performance.simple_random_variance(shared["expected_size"]), []
    for name in [*names, QUOTED] if quoted == QUOTED else names:
        error = performance.error(samples, name)
        row = {**shared, "estimator": name, "bias": error.bias, "variance": error.variance}
        row |= {"exact": name in UNIMPROVED, "quote": name == quoted}
        if error.squared > (1e-9 * performance.truth) ** 2:
            row["efficiency"] = baseline / error.squared
            row["efficiency_error"] = row["efficiency"] * error.doubt / error.squared
        if samples is not None:
            row["coverage"] = performance.covered(samples, name, limits).mean()
            widths = -np.subtract(*performance.limits(samples, name, limits))
            if not np.isnan(widths).all():
                row["width"] = np.nanmedian(widths)
            if np.isnan(samples.rows[name][0]).any():
                warn(
                    "Some samples estimate the auxiliary variable as 0, and have no ratio. In the ratio rows they "
                    "take the plain estimate, and count as missing the truth."
                )
        rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(RULES, "Int64"))
