"""The result of a simulation study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.caps import check_cap
from geoacs.core.checks import whole
from geoacs.core.result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Study(Result):
    """Tables by name, each with its caption, and the choices that the simulation made."""

    title: str
    setting: Mapping[str, str]
    tables: Mapping[str, tuple[str, pd.DataFrame]]
    chart: pd.DataFrame
    """The main comparison: a row for each case and a column for each method."""

    command = "study"

    def _figures(self) -> dict[str, Any]:
        return {"study": self.options["study"], "setting": self.setting, **self._layers()}

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, (_, table) in self.tables.items()}


def seed_batches(seed: int, case: int, replicates: int, size: int = 10) -> list[list[int]]:
    """A seed for each replicate of one case, in batches that make a fair piece of work."""
    check_cap("replicates", whole("replicates", replicates, least=2), "--replicates", "Choose fewer.")
    seeds = np.random.SeedSequence([seed, case]).generate_state(replicates).tolist()
    return [seeds[first : first + size] for first in range(0, replicates, size)]
