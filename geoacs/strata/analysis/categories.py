"""Answers that are no plain numbers: categories, yes and no, several choices and labelled codes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import PLAIN_NUMBER, as_typed, ascii_digits, folded, quoted

MOST_CATEGORIES = 50
_YES_NO = {"no": 0, "n": 0, "false": 0, "yes": 1, "y": 1, "true": 1}
_LIKE_A_NUMBER = rf"{PLAIN_NUMBER}|[^\w\s]?[0-9., ]*[0-9] ?[^\w\s+]?"
_EMPTY = ("na", "n/a", "n.a.", "#n/a", "##n/a##", "nan", "null", "<na>", "\\n", ".", "-", "?")
_NO_ANSWER = re.compile(
    r"(do(es)?n[o]?tknow|dontrecall|dk|dknr|refus(ed|al)(toanswer)?|no(answer|response)|nonresponse|missing|unknown"
    r"|not(applicable|asked|stated|answered|inuniverse)|inapplicable|niu|na|skipped|prefernotto(say|answer))+"
)
Labels = Mapping[Any, str]


class Variable(NamedTuple):
    """A value for each row, NaN where there is none. With ``categories``, it is a place among them.

    If an answer may hold several ``choices``, each of these says which categories include it.
    """

    name: str
    values: FloatArray
    categories: list[str] | None = None
    choices: dict[str, BoolArray] | None = None

    @property
    def answered(self) -> BoolArray:
        return ~np.isnan(self.values)

    @property
    def cells(self) -> Any:
        """The values as a table shows them."""
        if self.categories is None:
            return self.values
        return pd.array(self.categories, "string").take(self._places, allow_fill=True)

    @property
    def _places(self) -> np.ndarray:
        return np.nan_to_num(self.values, nan=-1).astype(int)

    def parts(self) -> list[tuple[str | None, FloatArray]]:
        """The variable itself, or 1 and 0 for each category or choice that somebody gave."""
        if self.categories is None:
            return [(None, self.values)]
        choices = self.choices or dict(zip(self.categories, np.eye(len(self.categories)), strict=True))
        given = {name: np.append(within, 0.0)[self._places] for name, within in choices.items()}
        return [(name, values) for name, values in given.items() if self.choices or values.any()]


def bare(word: object) -> str:
    """A word's letters and digits alone.

    >>> bare("Don't know"), bare("Not_Approved")
    ('dontknow', 'notapproved')
    """
    return re.sub(r"[\W_]+", "", folded(word))


def labels(intake: Intake, column: str) -> pd.Series:
    """A column as it was typed, missing where it is empty or holds a declared code."""
    text = as_typed(intake.table, column).reset_index(drop=True)
    return text.mask(intake.declared(column)) if intake.codes.of(column).words else text


def in_order(names: Sequence[str]) -> list[str]:
    """Names sorted by the number that they begin with, if any, and then by their letters.

    >>> in_order(["10", "b", "4+", "A", "2"])
    ['2', '4+', '10', 'A', 'b']
    """
    text = ascii_digits(pd.Series(list(names), dtype="str"))
    numbers = text.str.extract(r"^(-?[0-9]+(?:\.[0-9]+)?)")[0].astype(float).fillna(np.inf)
    return [name for *_, name in sorted(zip(numbers, map(folded, names), names, strict=True))]


def labelled(text: pd.Series, named: Labels) -> pd.Series:
    """The codes as the file's labels for them, in the order of the codes; with no labels, as they are."""
    if not named:
        return text
    codes = in_order(text.dropna().unique())
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce")
    names = {code: named.get(code, named.get(n, code)) for code, n in zip(codes, numbers, strict=True)}
    return text.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))


def are_numbers(text: pd.Series) -> bool:
    """Whether a column of text holds numbers, even with slips among them."""
    text = text.dropna()
    text = text[~text.str.casefold().isin(_EMPTY)]
    return not len(text) or bool(ascii_digits(text).str.fullmatch(_LIKE_A_NUMBER).mean() >= 0.5)


def by_labels(values: FloatArray, named: Labels, subject: str, *, all_real: bool) -> FloatArray:
    """Numbers as their labels explain them: empty for no answer, and 1 and 0 for yes and no."""

    def spelled(codes: Sequence[float]) -> str:
        return listed(f'{code:.15g} "{named[code]}"' for code in codes)

    codes = [code for code in np.unique(values) if code in named]
    if not all_real and (silent := [code for code in codes if _NO_ANSWER.fullmatch(bare(named[code]))]):
        gone = np.isin(values, silent)
        warn(
            f"{subject} has {counted(int(gone.sum()), 'value')} whose label means no answer: {spelled(silent)}. "
            "They are left out. If only some were asked, say who with --among. To keep them, give --missing=none."
        )
        values, codes = np.where(gone, np.nan, values), [code for code in codes if code not in silent]
    plain = np.setdiff1d(values[~np.isnan(values)], codes)
    if codes and not len(plain) and (meanings := as_yes_no([named[code] for code in codes])) is not None:
        return pd.Series(values).map(dict(zip(codes, meanings, strict=True))).to_numpy(dtype=float, copy=True)
    # The ends of a scale have labels too, and 0 and 1 give the share of 1 whatever they are called.
    apart = [code for code in codes if not len(plain) or np.abs(plain - code).min() > 1]
    if apart and not all_real and not np.isin([*codes, *plain], (0, 1)).all():
        warn(
            f"{subject} has labels for its values: {spelled(apart)}. They are averaged as numbers. For the share of "
            "each, give --categories. Name any that mean no answer with --missing, or give --missing=none."
        )
    return values


def without_blanks(text: pd.Series, subject: str) -> pd.Series:
    """The text without the marks that programs and people write for an empty cell."""
    empty = text.notna() & text.astype("str").str.casefold().isin(_EMPTY)
    if not empty.any():
        return text
    found, others = list(text[empty].unique()), text[~empty].dropna().astype("str")
    if found == ["NA"] and len(others) and others.str.fullmatch("[A-Z]{2}").all():
        warn(
            f'{subject} has "NA" among codes of two letters, so it is a category. If not, give --missing=NA.'
        )
        return text
    warn(
        f"{subject} has {quoted(found)} in {counted(int(empty.sum()), 'row')}, which is read as no answer. If it "
        "is a real answer, give --missing=none."
    )
    return text.mask(empty)


def categorical(name: str, text: pd.Series, subject: str, *, asked: bool) -> Variable:
    """Categories, whatever their letter case; or 1 and 0 for yes and no, unless categories were ``asked`` for."""
    if isinstance(text.dtype, pd.CategoricalDtype):
        return Variable(name, np.where(text.isna(), np.nan, text.cat.codes), list(text.cat.categories))
    spellings = {folded(word): word for word in text.value_counts().index[::-1]}
    _check_count(list(spellings.values()), subject)
    found = in_order(list(spellings.values())) if asked else [spellings[key] for key in sorted(spellings)]
    meanings = None if asked else as_yes_no(found)
    codes = dict(zip(map(folded, found), range(len(found)) if meanings is None else meanings, strict=True))
    values = text.map({word: codes[folded(word)] for word in text.dropna().unique()})
    categories = found if meanings is None else None
    return Variable(name, values.to_numpy(float, na_value=np.nan, copy=True), categories)


def _check_count(names: Sequence[str], subject: str) -> None:
    if len(names) > MOST_CATEGORIES:
        raise GeoacsError(
            f"{subject} has {counted(len(names), 'different word')}, such as {quoted(names, 3)}. Give a column of "
            f"numbers, or of at most {MOST_CATEGORIES} categories. If an answer holds several, give --multiple."
        )


def _choices_in(answers: Sequence[str]) -> list[list[str]]:
    """What each answer holds. Spaces part the choices, unless some answer has a comma, semicolon or bar."""
    marks = "[,;|]" if any(re.search("[,;|]", answer) for answer in answers) else r"\s"
    return [[word.strip() for word in re.split(marks, answer) if word.strip()] for answer in answers]


def several(name: str, text: pd.Series, subject: str) -> Variable:
    """The answers to a question that allows several choices.

    >>> several("fuel", pd.Series(["wood", "gas Wood"]), "").parts()
    [('gas', array([0., 1.])), ('wood', array([1., 1.]))]
    """
    codes, answers = pd.factorize(text)
    held = _choices_in(answers)
    spellings = {folded(word): word for words in held[::-1] for word in words}
    _check_count(names := in_order(list(spellings.values())), subject)
    sets = [set(map(folded, words)) for words in held]
    choices = {choice: np.array([folded(choice) in each for each in sets]) for choice in names}
    return Variable(name, np.where(codes < 0, np.nan, codes), list(answers), choices)


def ticked(name: str, ticks: pd.DataFrame) -> Variable:
    """The same from a column for each choice, which is above 0 where it was chosen."""
    answers, codes = np.unique(ticks.to_numpy() > 0, axis=0, return_inverse=True)
    names = [" ".join(ticks.columns[answer]) for answer in answers]
    values = np.where(ticks.notna().any(axis=1), codes, np.nan)
    return Variable(name, values, names, dict(zip(ticks.columns, answers.T, strict=True)))


def combined(answers: Sequence[str]) -> str | None:
    """An answer that seems to join others, if there is one.

    >>> combined(["wood", "wood gas", "gas"]), combined(["good", "very good", "bad", "very bad"])
    ('wood gas', None)
    """
    held = [set(map(folded, words)) for words in _choices_in(answers)]
    alone = set().union(*(words for words in held if len(words) == 1))
    return next((answer for answer, words in zip(answers, held, strict=True) if len(words & alone) > 1), None)


def as_yes_no(categories: Sequence[str]) -> FloatArray | None:
    """1 for each category that means yes and 0 for no; None if any means something else."""
    meanings = [_YES_NO.get(folded(word)) for word in categories]
    return None if None in meanings else np.array(meanings, dtype=float)
