"""Estimators that other packages add, through the ``geoacs.acs_estimators`` entry points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import EntryPoint
from typing import Any

import numpy as np
import pandas as pd

from geoacs.acs.estimators import Row
from geoacs.core.errors import GeoacsError, warn


@dataclass(frozen=True, kw_only=True)
class Sample:
    """What an added estimator is given. It returns ``(mean, variance)``, or None if it does not apply.

    Attributes
    ----------
    units : DataFrame
        The final sample by id: each unit's ``value``, ``role``, ``network``, and ``initial``, the times
        it was drawn.
    population_size : int
        N.
    options : dict
        The options of the call, such as ``design``, ``replace`` and ``strata``.
    """

    units: pd.DataFrame
    population_size: int
    options: Mapping[str, Any]


def added_rows(
    added: Mapping[str, EntryPoint], wanted: Sequence[str], sample: Sample, unforeseen: bool
) -> dict[str, Row]:
    """The rows of the added estimators that are wanted; or, with none wanted, of all that apply.

    A stopping rule, known units, primary units or a prior bias an estimator to which they are ``unforeseen``. With
    those, an added one runs only if it is named.
    """
    names = [name for name in wanted or (() if unforeseen else added) if name in added]
    rows = {name: _run(added[name], sample, asked=bool(wanted)) for name in names}
    return {name: row for name, row in rows.items() if row}


def _run(entry: EntryPoint, sample: Sample, *, asked: bool) -> Row | None:
    """One estimator's row. Unless it was ``asked`` for by name, its failure does not stop the others."""
    try:
        if (figures := entry.load()(sample)) is not None:
            mean, variance = map(float, figures)
            return Row(mean, variance, np.nan, variance)
    except Exception as error:
        problem = f'The estimator "{entry.name}" of {entry.module} failed: {error!r}. Update or remove that package.'
        if asked:
            raise GeoacsError(problem) from error
        warn(problem)
    if asked:
        raise GeoacsError(f'The estimator "{entry.name}" does not apply to this design. Choose another.')
    return None
