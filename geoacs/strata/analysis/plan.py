"""A plan after the fieldwork, and the check that its sample is still the one that was drawn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import paths_of, source_of
from geoacs.sampling.design import Design, damaged, id_texts
from geoacs.spatial.intake import Intake
from geoacs.strata.history import History
from geoacs.tables.account import entered_anew, note_column, note_rows
from geoacs.tables.columns import find_column
from geoacs.tables.ids import guess_id, unit_ids

DESIGN_COLUMNS = ("stratum", "stratum_size", "weight")


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What an estimate starts from. Rows of the ``sample`` may have been deleted, and responses added.

    A bare table and a plan of the first release have no ``design``. ``id`` is the column of the design's ids,
    and the other fields are the options of `build` that have those names. The ``history`` has the rounds so far.
    A stored plan's ``units`` lack their shapes, which ``layer`` reads when they are needed.
    """

    sample: pd.DataFrame
    units: pd.DataFrame | None = None
    design: Design | None = None
    id: str | None = None
    size: str | None = None
    cluster: str | None = None
    take: int | None = None
    pred: str | None = None
    history: History | None = None
    layer: Callable[[str], pd.DataFrame] | None = None

    @classmethod
    def of(
        cls, sample: pd.DataFrame, units: pd.DataFrame, design: Design | None, built: Mapping[str, Any]
    ) -> Self:
        """From the options that `build` recorded."""
        pred = (
            None if isinstance(built.get("pred"), list) else built.get("pred")
        )  # several go by their own names
        id, size, cluster, take = map(built.get, ("id", "size", "cluster", "take"))
        return cls(sample, units, design, id, size, cluster, take, pred)

    def __repr__(self) -> str:
        return f"<Plan: a sample of {len(self.sample):,} from {counted(len(self.frame), 'unit')}>"

    @property
    def inputs(self) -> tuple[str, ...]:
        return paths_of(self.sample, self.units)

    @property
    def frame(self) -> pd.DataFrame:
        return self.sample if self.units is None else self.units

    @property
    def of_areas(self) -> bool:
        """Whether the sample's rows are areas, in which the crews draw the households."""
        return bool(self.size)

    @property
    def is_staged(self) -> bool:
        return self.of_areas or bool(self.cluster)

    @property
    def is_spread(self) -> bool:
        if self.design is None:
            return "draw_order" in self.sample
        return bool((self.design.strata["method"] == "spread").all())

    def entered(self) -> "Plan":
        """With its tables in the account of the inputs. What `build` read to make them is no input here."""
        sample, units = entered_anew(self.sample, "sample"), self.units
        return replace(self, sample=sample, units=None if units is None else entered_anew(units, "units"))

    def key(self, id: str | None) -> str:
        """The column of ids, which the user may have named."""
        if (id := id or guess_id(self.sample)) is None:
            raise GeoacsError(f"{source_of(self.sample)}: no column is obviously the id. Name it with --id.")
        key = find_column(self.frame, id, option="--id")
        for table in (self.sample, self.frame):
            note_column(table, key, "the id")
        return key

    def account(self) -> None:
        """Enter the units' rows and the design's columns in the account, and warn of units that it does not cover."""
        for name in DESIGN_COLUMNS:
            note_column(self.sample, name, "the design")
        if self.units is not None:
            outside = np.isnan(_numbers(self.units, "stratum"))
            note_column(self.units, "stratum", "the design")
            note_rows(self.units, used=int(np.sum(~outside)), left_out={"no stratum": int(outside.sum())})
            if self.size in self.units:
                outside &= pd.to_numeric(self.units[self.size], errors="coerce").to_numpy() != 0
            if count := int(outside.sum()):
                warn(f"The estimate leaves out {counted(count, 'unit')} of the frame with no stratum.")

    def column(self, name: str) -> np.ndarray:
        """A column of the sample that every row must have."""
        return _numbers(self.sample, name, required=True)

    def positions(self) -> np.ndarray:
        """Each row's place in the order along which one stage was spread."""
        if not self.is_spread:
            return np.zeros(len(self.sample))
        drawn = self._as_drawn("position")
        return np.where(np.isnan(drawn), self.column("draw_order"), drawn) if np.isnan(drawn).any() else drawn

    def draws(self) -> pd.DataFrame:
        """For each row of a two-stage sample, its row of the design's draws."""
        assert self.design is not None and self.id is not None
        design, sample, pools = self.design, self.sample, self.design.pool_of_draws
        if pools["stage"].max() != (stage := 1 if self.of_areas else 2):
            raise damaged(source_of(sample))
        strata = pools["parent"].map(design.first_draws().set_index("unit")["stratum"])
        last = design.draws.assign(weight=design.weights(), stratum=strata.fillna(pools["stratum"]))
        last = last[pools["stage"] == stage]
        places = pd.Index(last["unit"]).get_indexer(id_texts(unit_ids(sample, self.id)))
        if (places < 0).any():
            raise GeoacsError(
                f"{self._not_drawn(places < 0)} In two stages such a unit has no weight. Delete its row. To have "
                "replacements, draw the sample with --spare."
            )
        drawn = last.iloc[places].reset_index(drop=True)
        sound = np.isclose(self.column("weight"), drawn["weight"], 1e-6, 0)
        if not (sound := sound & (self.column("stratum") == drawn["stratum"])).all():
            raise _edited(sample, drawn["stratum"][~sound])
        return drawn

    def covered(self) -> np.ndarray:
        """The rows of the units that the sample stands for, if they are all still there."""
        if self.units is None:
            raise GeoacsError("--aux needs the whole frame. Give the plan itself, not only its sample.")
        covered = ~np.isnan(_numbers(self.units, "stratum"))
        if self.design and covered.sum() != self.design.strata["size" if self.of_areas else "measure"].sum():
            raise GeoacsError(
                f"{source_of(self.units)}: --aux needs the whole frame, but the units layer was changed after "
                "the draw. Restore it from a copy of the file, or leave out --aux."
            )
        return covered

    def strata(self) -> pd.DataFrame:
        """Each stratum's ``size`` and ``sample_size``, by its number."""
        sample = self.sample
        if self.design is None and "cluster_probability" in sample:
            raise GeoacsError(
                f"{source_of(sample, 'the sample')}: this sample has two stages, and its table does not hold the "
                "whole design. Give the plan itself, not only its sample."
            )
        rows = pd.DataFrame({name: self.column(name) for name in DESIGN_COLUMNS})
        spare = rows["weight"] == 0
        spare &= "spare" in sample and spare.any() and _numbers(sample, "spare") > 0
        if self.design is None:
            return _strata_in_columns(rows[~spare], sample, self.units)
        if not self.is_staged and (self.design.pools["size"] != self.design.pools["measure"]).any():
            raise damaged(source_of(sample))
        strata = self.design.strata[["size", "sample_size"]]
        stored, drawn = (
            strata.reindex(rows["stratum"]).set_axis(rows.index),
            rows["stratum_size"] / rows["weight"],
        )
        sound = spare | ((drawn - stored["sample_size"]).abs() < 1e-3)
        sound &= rows["stratum_size"] == stored["size"]
        if self.id in sample:
            if (others := np.isnan(drawn_in := self._as_drawn("stratum"))).any():
                cure = "Such substitutes can bias the estimate. Delete their rows to leave them out."
                warn(f"{self._not_drawn(others)} {cure}")
            sound &= others | ((drawn_in == rows["stratum"]) & (spare == (self._as_drawn("spare") > 0)))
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

    def _as_drawn(self, column: str) -> np.ndarray:
        """For each row of the sample, what the design has of it; NaN for a substitute."""
        if self.design is None or self.id not in self.sample:
            return np.full(len(self.sample), np.nan)
        drawn = self.design.first_draws().set_index("unit")[column]
        return drawn.reindex(id_texts(self.sample[self.id])).to_numpy(dtype=float)

    def _not_drawn(self, others: np.ndarray) -> str:
        return (
            f"{source_of(self.sample, 'the sample')}: the sample has {counted(int(others.sum()), 'unit')} that the "
            f"plan did not draw ({self.id} {listed(self.sample[self.id][others])})."
        )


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
