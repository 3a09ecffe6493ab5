"""Numbers from a borehole table, where codes and detection limits hide among the measurements."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.options.reserves import RESERVES
from geoacs.spatial.intake import Intake
from geoacs.tables.codes import likely_codes
from geoacs.tables.columns import PLAIN_NUMBER, as_text, cited

_SHARE_OF_LIMIT = {"half": 0.5, "zero": 0.0, "limit": 1.0, "missing": np.nan}
_MAYBE_THOUSANDS = r"\D*[1-9]\d{0,2}[.,]\d{3}"


@dataclass(frozen=True)
class Assays:
    """A table, with what its owner says that its codes mean. ``missing=["none"]`` says that there are none."""

    table: pd.DataFrame
    missing: Sequence[str] = ()
    detection_limit: str | None = None

    @cached_property
    def intake(self) -> Intake:
        return Intake.of(self.table, self.missing)

    def __getitem__(self, column: str) -> FloatArray:
        cells = self.table[column]
        factor: FloatArray = np.ones(len(cells))
        if (declared := self.intake.declared(column)).any():
            warn(f"{self._has(column, declared, 'missing-value code')}, taken as not measured.")
        if not pd.api.types.is_numeric_dtype(cells):
            cells, factor = self._uncensored(column, as_text(cells).mask(declared))
        values = Intake(self.table.assign(**{column: cells})).unscreened(column)
        values = np.where(declared, np.nan, values * factor)
        if not self.intake.codes.rest_is_real:
            self._refuse_codes(column, values)
        return values

    def _uncensored(self, column: str, text: pd.Series) -> tuple[pd.Series, FloatArray]:
        """The text without signs such as "<", and what each number is to be multiplied by."""
        parts = text.str.replace(",", ".").str.extract(rf"^([<>≤≥])=?\s*({PLAIN_NUMBER})$")
        censored, below = parts[0].notna().to_numpy(), parts[0].isin(["<", "≤"]).to_numpy()
        if not censored.any():
            return text, np.ones(len(text))
        if (unclear := censored & text.str.fullmatch(_MAYBE_THOUSANDS).to_numpy()).any():
            raise GeoacsError(
                f"{self._has(column, unclear, 'detection limit')} that could be thousands or decimals: "
                f"{cited(self.table, column, unclear)}. Write them like >10000 or >10.0."
            )
        found = self._has(column, censored, "detection limit")
        if self.detection_limit is None:
            raise GeoacsError(
                f"{found}: {cited(self.table, column, censored)}. Say what a value below its limit stands for "
                f"with --detection-limit {'|'.join(RESERVES['detection_limit'].choices)}."
            )
        warn(f"{found}, read as --detection-limit {self.detection_limit} says.")
        share = _SHARE_OF_LIMIT[self.detection_limit]
        factor = np.select([below, censored], [share, np.nan if np.isnan(share) else 1.0], default=1.0)
        return text.mask(censored, parts[1]), factor

    def _refuse_codes(self, column: str, values: FloatArray) -> None:
        """Stricter than for other jobs, since a few dozen holes carry the whole figure."""
        if (suspect := likely_codes(values)).any():
            raise GeoacsError(self.intake.describe_codes(column, values, suspect))
        negative = values < 0
        if 0 < negative.sum() < np.sum(values > 0) / 3:
            warn(
                f"{self._has(column, negative, 'negative value')}: {cited(self.table, column, negative)}. "
                "If that is a code for missing data, name it with --missing."
            )

    def _has(self, column: str, chosen: BoolArray, noun: str) -> str:
        return self.intake.has(column, chosen, noun)
