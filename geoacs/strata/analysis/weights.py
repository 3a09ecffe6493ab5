"""A survey's weights in three steps: the design's, non-response, and calibration."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, collect_warnings, listed, warn
from geoacs.sampling.calibration import Calibration
from geoacs.sampling.replicates import replicate_weights
from geoacs.sampling.weighted import WeightedSample
from geoacs.sampling.weighting import Dispositions, calibrated, weighted
from geoacs.tables.columns import quoted

MOST_REPLICATES = 1000  # each is a column of a layer
_MOST_CELLS = 200_000_000
_MOST_PATTERNS = 6  # of non-response, that are warned of one by one


@dataclass(frozen=True, eq=False)
class Weights:
    """The weighted samples of a survey. Variables that the same units answered share one.

    They are calibrated to the ``totals`` of a table, or to those of the frame's columns ``aux``, which are ``known``
    for each row. Messages name the variable if there are ``several`` patterns of response.
    """

    outcome: Dispositions
    several: bool
    totals: Calibration | None = None
    aux: list[str] = field(default_factory=list)
    known: tuple[FloatArray, FloatArray] | None = None
    _samples: dict[bytes, WeightedSample] = field(default_factory=dict)
    _doubtful: list[str] = field(default_factory=list)

    def of(self, answered: BoolArray, variable: str) -> WeightedSample:
        """The sample for a variable that these rows answered."""
        if (pattern := answered.tobytes()) not in self._samples:
            name = f' for "{variable}"' * (self.several or bool(self._samples))
            with collect_warnings(quietly=(quiet := len(self._samples) >= _MOST_PATTERNS)) as heard:
                self._samples[pattern] = self._calibrated(weighted(self.outcome, answered, name), name)
            self._doubtful.extend([variable] * bool(quiet and heard))
        return self._samples[pattern]

    def warn_of_the_rest(self) -> None:
        if self._doubtful:
            warn(
                f"There are such warnings for {quoted(self._doubtful)} too. To see them, estimate fewer at a time."
            )

    @cached_property
    def households(self) -> WeightedSample:
        """The sample of all who gave an interview, whatever they left blank."""
        outcome = self.outcome
        if outcome.asked is None and (same := self._samples.get(outcome.interviewed.tobytes())):
            return same
        with collect_warnings(quietly=True):
            return self._calibrated(weighted(replace(outcome, asked=None), outcome.interviewed, ""), "")

    def replicates(self, count: int, seed: int) -> FloatArray:
        """Bootstrap weights of the `households`, with a column for each."""
        if count * len(self.outcome.pool) > _MOST_CELLS:
            raise GeoacsError(
                f"--replicates {count} makes more than {_MOST_CELLS:,} weights. Give at most "
                f"{_MOST_CELLS // len(self.outcome.pool)}."
            )
        sample, totals = self.households, self.totals
        if self.known is not None:
            table = pd.DataFrame({"total": self.known[1]})
            totals = Calibration(csr_array(self.known[0]), table, np.ones(len(sample.base)), linear=True)
        agreed = totals and totals.agreed(sample.base)
        return replicate_weights(self.outcome, sample, agreed, count, seed)

    def steps(self, sample: WeightedSample) -> pd.DataFrame:
        """The weights after each step, with Kish's (1965) effect ``n Σ w² / (Σ w)²``."""
        design = self.outcome.design_weights(sample.units >= 0)[0]
        kept = (sample.base > 0) & ~self.outcome.ineligible
        steps = {"design": design[design > 0], "non-response": sample.base[kept]}
        steps |= {"calibration": sample.weights[kept]} if sample.is_calibrated else {}
        return pd.DataFrame(
            [
                (step, len(w), w.min(), w.max(), w.sum(), len(w) * (w @ w) / w.sum() ** 2)
                for step, w in steps.items()
            ],
            columns=["step", "rows", "least", "greatest", "sum", "kish"],
        )

    def met(self, sample: WeightedSample) -> pd.DataFrame:
        """Each known total, beside the sample's before and after calibration."""
        if self.totals is None:
            return pd.DataFrame(columns=["variable", "category", "total", "before", "after"])
        known, rows = self.totals.known, self.totals.totals.astype({"category": "string"})
        return rows.assign(before=sample.base @ known, after=sample.weights @ known)

    def _calibrated(self, sample: WeightedSample, name: str) -> WeightedSample:
        if self.totals is not None:
            return self.totals.of(sample, name)
        return sample if self.known is None else calibrated(sample, *self.known, listed(self.aux))
