"""Columns and answers, compared by their words whatever their case, punctuation and labels."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, IntArray
from geoacs.tables.columns import as_typed, folded, value_labels


def columns_named(table: pd.DataFrame, names: Collection[str]) -> list[str]:
    """The columns with one of these names, whatever their case, their punctuation and a form's group before them.

    >>> table = pd.DataFrame(columns=["find/Species", "Individual_Count", "county"])
    >>> columns_named(table, ["species", "individualcount", "count"])
    ['find/Species', 'Individual_Count']
    """
    is_odk = "KEY" in table  # whose exports join a group and a question with a hyphen

    def forms(column: object) -> set[str]:
        last = re.split("[/-]" if is_odk else "/", folded(column))[-1]
        return {re.sub(r"[\W_]", "", name) for name in (folded(column), last)}

    geometry = getattr(table, "active_geometry_name", None)
    return [column for column in table.columns if column != geometry and not forms(column).isdisjoint(names)]


def plain_word(text: object) -> str:
    """A name or an answer as it is compared: a form writes "Not found" as ``not_found``."""
    return folded(str(text).replace("_", " "))


@dataclass(frozen=True)
class Words:
    """A column as its distinct ``words``, or their labels, and the place of each row's among them. Empty is ""."""

    words: np.ndarray
    codes: IntArray

    @classmethod
    def of(cls, table: pd.DataFrame, column: str) -> "Words":
        codes, typed = pd.factorize(as_typed(table, column))
        labels = {str(code).removesuffix(".0"): label for code, label in value_labels(table, column).items()}
        words = typed.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
        return cls(
            np.array([*(plain_word(labels.get(word, word)) for word in words), ""], dtype=object), codes
        )

    def among(self, words: Collection[str]) -> BoolArray:
        """The rows that hold one of these words."""
        return np.array([word in words for word in self.words])[self.codes]

    def held(self, rows: BoolArray) -> list[str]:
        """The distinct words of some rows."""
        return list(dict.fromkeys(filter(None, self.words[pd.unique(self.codes[rows])])))
