"""Bootstrap weights, from which other software can find the variance of any estimate."""

from dataclasses import replace

import numpy as np

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import counted, warn
from geoacs.sampling.calibration import Calibration
from geoacs.sampling.weighted import WeightedSample
from geoacs.sampling.weighting import Dispositions, after_nonresponse


def replicate_weights(
    outcome: Dispositions,
    sample: WeightedSample,
    totals: Calibration | None,
    count: int,
    seed: int,
) -> FloatArray:
    """A column of final weights for each replicate of the households' ``sample``.

    Rao and Wu (1988): from the ``n_h`` first-stage units of a stratum, ``n_h − 1`` are drawn with replacement. A
    unit that is drawn m times has its design weight multiplied by::

        1 + √(1 − f_h) (m n_h / (n_h − 1) − 1)

    Those that did not respond are drawn too. The weights are then adjusted for non-response, and calibrated to
    any ``totals``. A sample that misses the totals is refused, so their error is no part of its variance. Hence a
    replicate that cannot meet them within the bounds gets wider ones.
    """
    rng, (design, absent) = np.random.default_rng(seed), outcome.design_weights(sample.units >= 0)
    unit, strata, whole = _first_stage(outcome)
    sizes, rates = np.bincount(strata), np.zeros(strata.max() + 1)
    rows = np.flatnonzero((sample.units >= 0) & outcome.used)
    rates[strata[unit[rows]]] = sample.rates[sample.strata[sample.units[rows]]]
    stretch = np.where(sizes > 1, np.sqrt(1 - rates), 0)[strata]
    if lone := int(np.sum((sizes == 1) & (rates < 1))):
        warn(
            f"The replicates show no variance in {counted(lone, 'stratum', 'strata')} of one unit or cluster."
        )
    if outcome.spread:
        warn(
            "Replicates cannot show the gain of a spread draw, so their standard errors are larger than ours."
        )

    drawn_in = np.repeat(np.arange(len(sizes)), sizes - 1)
    firsts, widened, missed = (np.cumsum(sizes) - sizes)[drawn_in], 0, 0
    attempts = [] if totals is None else _ever_wider(totals)
    weights = np.empty((len(design), count), order="F")
    for column in weights.T:
        times = np.bincount(firsts + rng.integers(sizes[drawn_in]), minlength=len(strata))
        scale = np.r_[1 + stretch * (times * (sizes / np.maximum(sizes - 1, 1))[strata] - 1), 1]
        own, lost = after_nonresponse(
            outcome, design * scale[unit], absent * scale[whole], sample.answered, None
        )
        if lost.any() and own[sample.answered].any():  # a stratum drew none of its respondents
            own[sample.answered] *= 1 + lost.sum() / own[sample.answered].sum()
        column[:] = own
        if totals is not None:
            for each in attempts:
                factors, is_met = each.solve(own)
                if is_met:
                    break
            column *= factors if is_met else totals.nearest(own)
            widened, missed = widened + (is_met and each is not totals), missed + (not is_met)
    if widened:
        warn(
            f"{widened:,} of {counted(count, 'replicate')} cannot meet the totals within --bounds, and go beyond "
            "them. If they are many, widen the bounds: standard errors are less sure when these are tight."
        )
    if missed:
        warn(
            f"{missed:,} of {counted(count, 'replicate')} cannot meet all the totals, and come as near as they can. "
            "Merge small categories."
        )
    return weights


def _ever_wider(totals: Calibration) -> list[Calibration]:
    """The calibration, and then the same with wider bounds. A lower bound that keeps weights positive still does."""
    low, high = totals.bounds
    if np.isinf(totals.bounds).all():
        return [totals]
    wider = [(min(low, abs(low) ** power), high**power) for power in (2, 4)] + [(min(low, 0), np.inf)]
    return [totals, *(replace(totals, bounds=bounds) for bounds in wider)]


def _first_stage(outcome: Dispositions) -> tuple[IntArray, IntArray, IntArray]:
    """Each row's first-stage unit, each unit's stratum, and each pool's unit if it lies in one. −1 is none.

    Units are numbered by stratum. A certain cluster is a stratum of its own dwellings.
    """
    pools, rows = outcome.pools, np.flatnonzero(outcome.used)
    stratum, key = outcome.of_rows("stratum")[rows], np.arange(len(rows))
    as_whole: BoolArray = np.zeros(len(rows), dtype=bool)
    if outcome.staged:
        as_whole, cluster = ~outcome.of_rows("certain")[rows], outcome.of_rows("cluster")[rows]
        stratum = np.where(as_whole, stratum, pools["stratum"].max() + 1 + cluster)
        key = np.where(as_whole, cluster, key)
    stratum = np.unique(stratum, return_inverse=True)[1]
    unit, whole = np.full(len(outcome.pool), -1), np.full(len(pools), -1)
    _, first, unit[rows] = np.unique(stratum * (key.max() + 1) + key, return_index=True, return_inverse=True)
    whole[outcome.pool[rows[as_whole]]] = unit[rows[as_whole]]
    return unit, stratum[first], whole
