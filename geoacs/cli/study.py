"""``geoacs study``."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from geoacs.cli.declared import declared
from geoacs.options.study import STUDY

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from geoacs.core.result import Result


@declared(STUDY)
def study(name: str, replicates: int | None, seed: int | None, executor: Executor | None) -> Result:
    """Repeat a paper's simulation on synthetic populations."""
    from geoacs.core.checks import seed_or_fresh

    module = import_module(f"geoacs.simulate.{name}_study")
    return module.run(module.REPLICATES if replicates is None else replicates, seed_or_fresh(seed), executor)
