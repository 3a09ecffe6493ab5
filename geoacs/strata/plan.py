"""A plan after the fieldwork, and the check that its sample is still the one that was drawn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.sampling.design import Design, id_texts
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import find_column

DESIGN_COLUMNS = ("stratum", "stratum_size", "weight")


@dataclass(frozen=True, eq=False)
class Plan:
    """What an estimate starts from. Rows of the ``sample`` may have been deleted, and responses added.

    A bare table and a plan of the first release have no ``design``. ``id`` is the column of the design's ids.
    """

    sample: pd.DataFrame
    units: pd.DataFrame | None = None
    design: Design | None = None
    id: str | None = None

    def strata(self) -> pd.DataFrame:
        """Each stratum's ``size`` and ``sample_size``, by its number."""
        sample = self.sample
        rows = pd.DataFrame({name: _numbers(sample, name, required=True) for name in DESIGN_COLUMNS})
        if self.design is None:
            return _strata_in_columns(rows, sample, self.units)
        strata = self.design.strata
        stored = strata.reindex(rows["stratum"]).set_axis(rows.index)
        drawn = rows["stratum_size"] / rows["weight"]
        sound = (rows["stratum_size"] == stored["size"]) & ((drawn - stored["sample_size"]).abs() < 1e-3)
        if self.id in sample:
            drawn_in = self._strata_as_drawn(self.design)
            sound &= np.isnan(drawn_in) | (drawn_in == rows["stratum"])
        if not sound.all():
            raise _edited(sample, rows["stratum"][~sound])
        if self.units is not None:
            counts = pd.Series(_numbers(self.units, "stratum")).value_counts()
            if (changed := counts.reindex(strata.index) != strata["size"]).any():
                warn(
                    f"{source_of(self.units)}: the units of stratum {listed(strata.index[changed])} were changed "
                    "after the draw. The estimate is for the frame as it was then."
                )
        return strata

    def unstratified(self) -> int:
        """The number of units that the sample does not cover."""
        return 0 if self.units is None else int(np.isnan(_numbers(self.units, "stratum")).sum())

    def _strata_as_drawn(self, design: Design) -> np.ndarray:
        """For each row of the sample, the stratum that it was drawn from; NaN for a substitute."""
        ids = self.sample[self.id]
        strata = dict(zip(design.draws["unit"], design.pool_of_draws["stratum"], strict=True))
        drawn_in = np.array([strata.get(id, np.nan) for id in id_texts(ids)], dtype=float)
        if (others := np.isnan(drawn_in)).any():
            warn(
                f"{source_of(self.sample, 'the sample')}: the sample has {counted(int(others.sum()), 'unit')} that "
                f"the plan did not draw ({self.id} {listed(ids[others])}). Such substitutes can bias the estimate. "
                "Delete their rows to leave them out."
            )
        return drawn_in


def _numbers(table: pd.DataFrame, name: str, *, required: bool = False) -> np.ndarray:
    return Intake(table).unscreened(find_column(table, name), required=required)


def _edited(sample: pd.DataFrame, strata: pd.Series | pd.Index, also: str = "") -> GeoacsError:
    return GeoacsError(
        f"{source_of(sample, 'the sample')}: the weights and sizes of stratum "
        f"{listed(f'{h:g}' for h in strata.unique())} do not fit the design. Undo any edits to the "
        f"columns stratum, stratum_size and weight{also}."
    )


def _strata_in_columns(rows: pd.DataFrame, sample: pd.DataFrame, units: pd.DataFrame | None) -> pd.DataFrame:
    """With no stored design, every row states its stratum's ``N_h`` and ``N_h / n_h``."""
    stated = rows.drop_duplicates().set_index("stratum").sort_index()
    size, drawn = stated["stratum_size"], stated["stratum_size"] / stated["weight"]
    sound = (
        ~stated.index.duplicated() & (drawn >= 1) & (drawn <= size) & ((drawn - drawn.round()).abs() < 1e-3)
    )
    if units is not None:
        counts = pd.Series(_numbers(units, "stratum")).value_counts()
        sound &= size.to_numpy() == counts.reindex(stated.index).to_numpy()
    if not sound.all():
        raise _edited(sample, stated.index[~sound], ", and to the rows of the units layer")
    whole = Intake(sample).unscreened("population_size").max() if "population_size" in sample else 0
    if units is None and size.sum() < whole:
        raise GeoacsError(
            f"{source_of(sample, 'the sample')}: there is no response from some stratum, as those present "
            f"({listed(f'{h:g}' for h in stated.index)}) hold only {size.sum():,.0f} of the frame's {whole:,.0f} "
            "units. Give the whole sample, with empty values for the units that did not respond."
        )
    last = stated.index.max() if units is None else counts.index.max()
    table = pd.DataFrame({"size": size, "sample_size": drawn.round()})
    return table.reindex(pd.RangeIndex(1, int(last) + 1, name="stratum"), fill_value=0).astype(int)
