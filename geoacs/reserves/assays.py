"""Numbers from a borehole table, where codes and detection limits hide among the measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.arrays import BoolArray, FloatArray
from geoacs.codes import among, describe_codes, likely_codes
from geoacs.columns import PLAIN_NUMBER, as_text, cited, numbers
from geoacs.errors import GeoacsError, counted, source_of, warn

BELOW_LIMIT = {"half": 0.5, "zero": 0.0, "limit": 1.0, "missing": np.nan}
_MAYBE_THOUSANDS = r"\D*[1-9]\d{0,2}[.,]\d{3}"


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
        if (declared := declared | among(values, codes)).any():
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
        if (unclear := censored & text.str.fullmatch(_MAYBE_THOUSANDS).to_numpy()).any():
            raise GeoacsError(
                f"{self._has(column, unclear, 'detection limit')} that could be thousands or decimals: "
                f"{cited(self.table, column, unclear)}. Write them like >10000 or >10.0."
            )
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
        if (suspect := likely_codes(values)).any():
            codes = ",".join(f"{code:.7g}" for code in np.unique(values[suspect]))
            raise GeoacsError(
                f"{describe_codes(self.table, column, suspect)} Give --missing={codes} to leave them out, or "
                "--missing=none if they are real."
            )
        negative = values < 0
        if 0 < negative.sum() < np.sum(values > 0) / 3:
            warn(
                f"{self._has(column, negative, 'negative value')}: {cited(self.table, column, negative)}. "
                "If that is a code for missing data, name it with --missing."
            )

    def _has(self, column: str, chosen: BoolArray, noun: str) -> str:
        return f'{source_of(self.table)}: column "{column}" has {counted(int(chosen.sum()), noun)}'
