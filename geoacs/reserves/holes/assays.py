"""Numbers from a borehole table, where codes and detection limits hide among the measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.origin import set_origin
from geoacs.options.reserves import RESERVES
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column
from geoacs.tables.codes import Missing, likely_codes
from geoacs.tables.columns import PLAIN_NUMBER, as_text, cited, number_cells, numbers

_SHARE_OF_LIMIT = {"half": 0.5, "zero": 0.0, "limit": 1.0, "missing": np.nan}
_MOST_LIMITS = 6
_MAYBE_THOUSANDS = r"\D*[1-9]\d{0,2}[.,]\d{3}"


@dataclass(frozen=True)
class Assays:
    """A table, with what its owner says that its codes mean. The columns that we ``made`` have no codes for limits."""

    table: pd.DataFrame
    missing: Missing = None
    detection_limit: str | None = None
    made: Sequence[str] = ()

    @cached_property
    def intake(self) -> Intake:
        return Intake.of(self.table, self.missing)

    def part(self, columns: Sequence[str], rows: IntArray) -> "Assays":
        """Some rows of some columns. No other cell can then stop the job."""
        return replace(self, table=self.table[list(dict.fromkeys(columns))].iloc[rows])

    def __getitem__(self, column: str) -> FloatArray:
        """An assay. Many databases write a value below the detection limit 5 as -5."""
        values = self.numbers(column)
        negative, positive = values < 0, np.sum(values > 0)
        if (
            column in self.made
            or self.intake.codes.of(column).rest_is_real
            or not (negative.any() and positive)
        ):
            return values
        found = f"{self._has(column, negative, 'negative value')}: {cited(self.table, column, negative)}"
        limits, are_few = len(pd.unique(values[negative])), negative.sum() < positive / 3
        # Limits are few, and they repeat. The values of a signed variable do not.
        like_limits = limits <= _MOST_LIMITS and (are_few or limits < negative.sum() / 2)
        if like_limits and self.detection_limit is not None:
            warn(
                f"{found}. Each is taken as a detection limit, as if -5 were <5, and read as --detection-limit "
                f"{self.detection_limit} says. If they are codes for missing data, name them with --missing. "
                "If they are real, give --missing=none."
            )
            return np.where(negative, -values * _SHARE_OF_LIMIT[self.detection_limit], values)
        if like_limits or are_few:
            cure = "write them like <5" if self.detection_limit else "give --detection-limit"
            warn(
                f"{found}. They are used as numbers. If that is a code for missing data, name it with --missing. "
                f"If they mark values below a detection limit, {cure}."
            )
        return values

    def numbers(self, column: str) -> FloatArray:
        """A column in which a negative number is no detection limit, such as a thickness."""
        cells = number_cells(self.table, column)
        factor: FloatArray = np.ones(len(cells))
        if (declared := self.intake.declared(column)).any():
            warn(f"{self._has(column, declared, 'missing-value code')}, taken as not measured.")
        if not pd.api.types.is_numeric_dtype(cells):
            cells, factor = self._uncensored(column, as_text(cells).mask(declared))
        spelled = self.table.assign(**{column: cells})
        set_origin(spelled, originals={})
        values = np.where(declared, np.nan, numbers(spelled, column) * factor)
        if column not in self.made:
            note_column(self.table, column, numbers=values.copy())
        if not self.intake.codes.of(column).rest_is_real:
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

    def _has(self, column: str, chosen: BoolArray, noun: str) -> str:
        return self.intake.has(column, chosen, noun)
