"""Columns of words: categories, yes and no, and what became of each visit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import PLAIN_NUMBER, as_text, ascii_digits, folded, quoted

MOST_CATEGORIES = 50
STATUSES = {
    "responded": ("responded", "complete", "completed", "interviewed"),
    "refused": ("refused", "absent", "nonresponse"),
    "ineligible": ("ineligible", "demolished", "empty", "vacant"),
}
_YES_NO = {"no": 0, "n": 0, "false": 0, "yes": 1, "y": 1, "true": 1}
_LIKE_A_NUMBER = rf"{PLAIN_NUMBER}|[^\w\s]?[0-9., ]*[0-9] ?[^\w\s+]?"


def labels(intake: Intake, column: str) -> pd.Series:
    """A column as text, missing where it is empty or holds a declared code."""
    cells = intake.table[column]
    if pd.api.types.is_float_dtype(cells) and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64")
    text = as_text(cells).reset_index(drop=True)
    return text.mask(intake.declared(column)) if intake.codes.words else text


def groups(intake: Intake, column: str) -> pd.Series:
    """The same for labels that put the rows in groups."""
    text = labels(intake, column)
    intake.screen_labels(column, *pd.factorize(text))
    return text


def categories_in(sources: Sequence[tuple[Intake, str]]) -> list[str] | None:
    """The sorted categories of a column in these tables; None if it holds numbers, even with slips among them."""
    worded = [each for each in sources if each[0].table[each[1]].dtype.kind not in "iufb"]
    if not worded or not len(text := pd.concat([labels(*each) for each in worded]).dropna()):
        return None
    if ascii_digits(text).str.fullmatch(_LIKE_A_NUMBER).mean() >= 0.5:
        return None
    spellings = {folded(word): word for word in text.value_counts().index[::-1]}
    if len(spellings) > MOST_CATEGORIES:
        intake, column = worded[0]
        raise GeoacsError(
            f"{intake.has(column, np.ones(len(spellings), bool), 'different word')}, such as "
            f"{quoted(text.unique(), 3)}. Give a column of numbers, or of at most {MOST_CATEGORIES} categories."
        )
    return [spellings[key] for key in sorted(spellings)]


def coded(intake: Intake, column: str, categories: Sequence[str]) -> FloatArray:
    """Each cell's place among the categories, or NaN where it is empty."""
    places, text = {folded(word): place for place, word in enumerate(categories)}, labels(intake, column)
    found = {word: places.get(folded(word), -1) for word in text.dropna().unique()}
    codes = text.map(found).to_numpy(dtype=float, na_value=np.nan)
    if (strange := codes < 0).any():
        raise GeoacsError(
            f"{intake.has(column, strange, 'number')}, but elsewhere it has words such as "
            f"{quoted(categories, 3)}. Write all its answers in one way."
        )
    return codes


def as_yes_no(categories: Sequence[str]) -> FloatArray | None:
    """1 for each category that means yes and 0 for no; None if any means something else."""
    meanings = [_YES_NO.get(folded(word)) for word in categories]
    return None if None in meanings else np.array(meanings, dtype=float)


def statuses(text: pd.Series, column: str, source: str) -> tuple[BoolArray, BoolArray]:
    """The rows that refused, and those that are ineligible."""
    meanings = {word: status for status, words in STATUSES.items() for word in words}
    found = {word: meanings.get(folded(word)) for word in text.dropna().unique()}
    if unknown := [word for word, status in found.items() if status is None]:
        raise GeoacsError(
            f'{source}: column "{column}" (--status) has the unknown status {quoted(unknown)}. Write responded, '
            "refused (a household that gave no answer) or ineligible (no household there), or leave it empty."
        )
    status = text.map(found)
    return status.isin(["refused"]).to_numpy(), status.isin(["ineligible"]).to_numpy()
