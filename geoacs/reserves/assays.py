"""Numbers from a borehole table, where codes and detection limits hide among the measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.arrays import BoolArray, FloatArray
from geoacs.columns import PLAIN_NUMBER, as_text, cited, numbers
from geoacs.errors import GeoacsError, counted, source_of, warn

BELOW_LIMIT = {"half": 0.5, "zero": 0.0, "limit": 1.0, "missing": np.nan}
_CODES = (
    -9,
    -9.9,
    -9.99,
    -99,
    -99.9,
    -99.99,
    -999,
    -999.25,
    -999.9,
    -999.99,
    -9998,
    -9999,
    -32768,
    -99999,
    -999999,
)
_HIGH_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999, 999999)


@dataclass(frozen=True)
class Assays:
    """A table, with what its owner says that its codes mean. ``missing=["none"]`` says that there are none."""

    table: pd.DataFrame
    missing: Sequence[str] = ()
    detection_limit: str | None = None

    def __getitem__(self, column: str) -> FloatArray:
        words = [code.strip().casefold() for code in self.missing]
        codes = pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna().to_numpy(float)
        if pd.api.types.is_numeric_dtype(self.table[column]):
            values = numbers(self.table, column)
            factor: FloatArray = np.ones(len(values))
            declared = np.zeros(len(values), dtype=bool)
        else:
            text = as_text(self.table[column])
            declared = text.str.casefold().isin(words).to_numpy()
            text, factor = self._uncensored(column, text.mask(declared))
            values = numbers(self.table.assign(**{column: text}), column)
        if (declared := declared | _among(values, codes)).any():
            warn(f"{self._has(column, declared, 'missing-value code')}, taken as not measured.")
        values = np.where(declared, np.nan, values * factor)
        if "none" not in words:
            self._refuse_codes(column, values)
        return values

    def _uncensored(self, column: str, text: pd.Series) -> tuple[pd.Series, FloatArray]:
        """The text without signs such as "<", and what each number is to be multiplied by."""
        parts = text.str.replace(",", ".").str.extract(rf"^([<>≤≥])=?\s*({PLAIN_NUMBER})$")
        censored, below = parts[0].notna().to_numpy(), parts[0].isin(["<", "≤"]).to_numpy()
        if not censored.any():
            return text, np.ones(len(text))
        found = self._has(column, censored, "detection limit")
        if self.detection_limit is None:
            raise GeoacsError(
                f"{found}: {cited(self.table, column, censored)}. Say what a value below its limit stands for "
                f"with --detection-limit {'|'.join(BELOW_LIMIT)}."
            )
        warn(f"{found}, read as --detection-limit {self.detection_limit} says.")
        share = BELOW_LIMIT[self.detection_limit]
        factor = np.select([below, censored], [share, np.nan if np.isnan(share) else 1.0], default=1.0)
        return text.mask(censored, parts[1]), factor

    def _refuse_codes(self, column: str, values: FloatArray) -> None:
        high = _among(values, _HIGH_CODES)
        others = values[~high & ~np.isnan(values)]
        suspect = (
            _among(values, _CODES) | (np.abs(values) >= 1e20) | (high & (values > 3 * others.max(initial=0)))
        )
        if suspect.any():
            codes = ",".join(f"{code:g}" for code in np.unique(values[suspect]))
            raise GeoacsError(
                f"{self._has(column, suspect, 'value')} that may be a code for missing data: "
                f"{cited(self.table, column, suspect)}. Give --missing={codes} to leave them out, or "
                "--missing=none if they are real."
            )
        negative = values < 0
        if len(np.unique(values[negative])) in (1, 2) and negative.sum() < np.sum(values > 0):
            warn(
                f"{self._has(column, negative, 'negative value')}: {cited(self.table, column, negative)}. "
                "If that is a code for missing data, name it with --missing."
            )

    def _has(self, column: str, chosen: BoolArray, noun: str) -> str:
        return f'{source_of(self.table)}: column "{column}" has {counted(int(chosen.sum()), noun)}'


def _among(values: FloatArray, codes: Sequence[float] | FloatArray) -> BoolArray:
    """Equal to a code, even if it was stored in single precision."""
    return np.isclose(values[:, None], np.asarray(codes, dtype=float), rtol=1e-7, atol=0).any(axis=1)
