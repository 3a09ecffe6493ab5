"""The one door through which a job's numbers, groups and places come in, so that none escapes the checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import check_map
from geoacs.core.errors import GeoacsError, counted, together, warn
from geoacs.core.origin import origin_of
from geoacs.spatial.point_table import PointTable
from geoacs.spatial.strays import check_strays, without_coded_places
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.codes import (
    Codes,
    Missing,
    among,
    as_option,
    graded_codes,
    lone_giant,
    lone_negatives,
    unanswered,
    usual_codes,
)
from geoacs.tables.columns import as_text, cited, column_source, find_column, numbers, quoted
from geoacs.tables.conditions import selected
from geoacs.tables.groups import group_codes, lookalikes


@dataclass(frozen=True)
class Intake:
    """A user's table, with what its owner says that its codes mean.

    ``lenient`` turns the refusal of a code or a stray into a warning, for stored files, which must open.

    >>> Intake.of(pd.DataFrame({"ash": [7.5, -99, 12]}), missing=-99).numbers("ash")
    array([ 7.5,  nan, 12. ])
    """

    table: Any
    codes: Codes = field(default_factory=Codes)
    lenient: bool = False

    @classmethod
    def of(cls, table: pd.DataFrame, missing: Missing, *, lenient: bool = False) -> "Intake":
        """The door for a table whose places, if it has any, are not used."""
        return cls(table, Codes.parse(missing), lenient)

    @classmethod
    def of_map(cls, frame: Any, kind: str, missing: Missing, *, lenient: bool = False) -> "Intake":
        """The door for a map of ``kind``, such as units or samples, whose places are checked at once.

        A raster's cells that hold nothing but declared codes are left out, as if the file declared them.
        """
        check_map(frame, kind)
        codes = Codes.parse(missing)
        if codes.numbers:
            raster = origin_of(frame).raster
            frame = (
                _without_coded_cells(frame, codes) if raster else without_coded_places(frame, codes.numbers)
            )
            check_map(frame, kind)
        check_strays(frame, codes.rest_is_real, lenient=lenient)
        return cls(frame, codes, lenient)

    @classmethod
    def of_frame(cls, frame: Any, missing: Missing) -> "Intake":
        """`of_map` for units, which may also be a `PointTable`."""
        if not isinstance(frame, PointTable):
            return cls.of_map(frame, "units", missing)
        codes = Codes.parse(missing)
        frame = without_coded_places(frame, codes.numbers) if codes.numbers else frame
        check_strays(frame, codes.rest_is_real)
        return cls(frame, codes)

    def where(self, tests: str | Sequence[str] | None) -> "Intake":
        """The door for the rows that pass ``--where``. The others enter the account."""
        if not tests:
            return self
        passed = selected(self, tests)
        note_rows(self.table, left_out={"failed --where": int(np.sum(~passed))})
        return replace(self, table=self.table[passed])

    def column(self, name: str, option: str | None = None) -> str:
        """The column that ``name``, given by ``option``, means. It enters the account, as taken for that option."""
        note_column(self.table, column := find_column(self.table, name, option=option), option or "")
        return column

    def numbers(self, name: str, option: str | None = None, *, required: bool = False) -> FloatArray:
        """A column's numbers: NaN where it is empty or holds a declared code. Other codes are named."""
        values = self.unscreened(column := self.column(name, option), required=required)
        self.screen(column, values)
        return values

    def several(
        self, names: Sequence[str], option: str | None = None, *, required: bool = False
    ) -> list[FloatArray]:
        """The `numbers` of each column, or one error that names the faults of them all."""
        return together(lambda name: self.numbers(name, option, required=required), names)

    def unscreened(self, column: str, *, required: bool = False) -> FloatArray:
        """`numbers`, for a job that learns only later which of them count. It must `screen` those."""
        table = self.table
        if self.codes.of(column).words:
            declared = self.declared(column)
            if required and declared.any():
                raise GeoacsError(
                    f"{self.has(column, declared, 'missing-value code')}: {cited(table, column, declared)}. "
                    "Every row needs a number here."
                )
            table = table[[column]].assign(**{column: table[column].mask(declared)})
        values = numbers(table, column, required=required)
        note_column(self.table, column, numbers=values.copy())
        return values

    def declared(self, column: str) -> BoolArray:
        """The cells of a column that hold one of the user's codes."""
        cells, codes, words = self.table[column], self.codes.of(column), np.zeros(len(self.table), dtype=bool)
        if not codes.words:
            return words
        if not pd.api.types.is_numeric_dtype(cells):
            text = as_text(cells)
            words, cells = text.str.casefold().isin(codes.words).to_numpy(), text.astype(object)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        return words | among(values, codes.numbers)

    def screen(
        self, column: str, values: FloatArray, used: BoolArray | None = None, *, asked: bool = False
    ) -> None:
        """Refuse the sure codes among a column's ``used`` values, and warn of the doubtful ones.

        Values that were ``asked`` of people may also hold a questionnaire's codes.
        """
        if self.codes.of(column).rest_is_real:
            return
        values = values if used is None else np.where(used, values, np.nan)
        sure, doubtful = graded_codes(values, raster=bool(origin_of(self.table).raster))
        if sure.any() and not self.lenient:
            raise GeoacsError(self.describe_codes(column, values, sure))
        if asked:
            doubtful |= unanswered(values)
        if (suspect := sure | doubtful | lone_negatives(values)).any():
            warn(f"{self.describe_codes(column, values, suspect)} For now they are used as numbers.")

    def screen_sample(self, column: str, values: FloatArray) -> None:
        """Warn of one value that outweighs the rest of a sample. A code has been named by `screen`."""
        if (
            not self.codes.of(column).rest_is_real
            and (giant := lone_giant(values) & ~usual_codes(values)).any()
        ):
            warn(
                f"{self.has(column, giant, 'value')} far beyond all the others: {cited(self.table, column, giant)}. "
                "It alone moves the result much. Check its decimal point, or give --missing=none if it is real."
            )

    def groups(self, name: str, option: str | None = None) -> tuple[IntArray, pd.Index]:
        """Each row's group, numbered from 0, and the groups' names in sorted order."""
        column = self.column(name, option)
        if self.codes.of(column).words and (declared := self.declared(column)).any():
            raise GeoacsError(
                f"{self.has(column, declared, 'missing-value code')}: {cited(self.table, column, declared)}. "
                "Put every unit in a group."
            )
        labels, names = group_codes(self.table, column)
        self.screen_labels(column, labels, names)
        return labels, names

    def screen_labels(self, column: str, labels: IntArray, names: pd.Index) -> None:
        """Warn of a group whose name looks like a code, or like another's. A row with the label -1 is in no group."""
        if alike := lookalikes(names):
            warn(
                f'{column_source(self.table, column)}: column "{column}" has the names {quoted(alike)}, which differ '
                "only in letter case or spacing. Each is a group of its own. If they mean the same, spell them alike."
            )
        numbered = pd.to_numeric(names.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if (
            not self.codes.of(column).rest_is_real
            and (suspect := np.r_[graded_codes(numbered)[0], False][labels]).any()
        ):
            warn(
                f"{self.has(column, suspect, 'label')} that may be a code for missing data: "
                f"{cited(self.table, column, suspect)}. They form a group of their own. Put those units in "
                "their real groups, or give --missing=none if the label is real."
            )

    def describe_codes(self, column: str, values: FloatArray, suspect: BoolArray) -> str:
        """Where these suspect values are, and how to say what they mean."""
        return (
            f"{self.has(column, suspect, 'value')} that may be a code for missing data: "
            f"{cited(self.table, column, suspect)}. Give {as_option(np.r_[self.codes.numbers, values[suspect]])} "
            "to leave them out, or --missing=none if they are real."
        )

    def has(self, column: str, chosen: BoolArray, noun: str) -> str:
        """The opening of a message about some cells of a column."""
        return (
            f'{column_source(self.table, column)}: column "{column}" has {counted(int(chosen.sum()), noun)}'
        )


def _without_coded_cells(frame: Any, codes: Codes) -> Any:
    intake = Intake(frame, codes)
    bands = [name for name in frame.columns if name != frame.geometry.name]
    blank = np.all([intake.declared(band) | frame[band].isna().to_numpy() for band in bands], axis=0)
    return frame[~blank] if np.any(blank) else frame
