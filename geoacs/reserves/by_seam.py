"""Several seams in one result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray
from geoacs.core.errors import GeoacsError, collect_warnings, warn
from geoacs.core.origin import set_origin
from geoacs.reserves.holes.variables import TooFewHolesError
from geoacs.reserves.result import TABLES, Estimate
from geoacs.tables.columns import with_columns


def each_seam(estimate: Callable[[BoolArray], Estimate], seams: Mapping[Any, BoolArray], by: str) -> Estimate:
    """The seams' tables stacked, with a column ``seam``. One with too few holes does not stop the others."""
    done: dict[str, Estimate] = {}
    problems: dict[str, str] = {}
    for name, rows in seams.items():
        with collect_warnings(quietly=True) as heard:
            try:
                done[name] = estimate(rows)
            except TooFewHolesError as error:
                problems[name] = str(error)
            except GeoacsError as error:
                raise GeoacsError(f'Seam "{name}": {error}') from error
        if name in problems:
            warn(f'Seam "{name}" is left out. {problems[name]}')
        for message in heard if name in done else ():
            warn(f'Seam "{name}": {message}')
    if not done:
        name, problem = next(iter(problems.items()))
        raise GeoacsError(f'No seam in column "{by}" has enough holes. Seam "{name}": {problem}')

    starts = np.cumsum([0, *(len(each.limits) for each in done.values())])
    first, area = next(iter(done.values())), sum(each.area for each in done.values())
    overview = pd.DataFrame(
        [
            done[name].seams.iloc[0].to_dict() | {"seam": name}
            if name in done
            else {"seam": name, "problem": problems[name]}
            for name in seams
        ],
        columns=first.seams.columns,
    )
    return replace(
        first,
        **{table: _stacked({name: getattr(each, table) for name, each in done.items()}) for table in TABLES},
        replicates={
            int(start + row): replicates
            for start, each in zip(starts, done.values(), strict=False)
            for row, replicates in each.replicates.items()
        },
        area=area,
        undrilled=sum(each.undrilled * each.area for each in done.values()) / area,
        seams=overview.astype({"holes": "Int64"}),
        workings=replace(first.workings, seams=done),
    )


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    named = []
    for name, table in tables.items():
        # The user's own column of this name may be the very one that names the seams.
        same = [own for own in table if str(own).lower() == "seam" and (table[own].astype(str) == name).all()]
        named.append(
            with_columns(table.drop(columns=same), {"seam": np.full(len(table), name, dtype=object)})
        )
    stacked = pd.concat(named, ignore_index=True)
    set_origin(stacked, like=named[0])
    return stacked[["seam", *stacked.columns.drop("seam")]]
