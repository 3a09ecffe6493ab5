"""``geoacs study``."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

import click

from geoacs.cli import options as shared
from geoacs.cli.spreading import spreads_work
from geoacs.cli.writing import writes_result

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from geoacs.core.result import Result


@click.command()
@click.argument("name", type=click.Choice(["acs", "strata", "reserves"]))
@shared.option("--replicates", type=int, help="Populations for each row; by default enough for two digits.")
@shared.seed
@writes_result()
@spreads_work
def study(name: str, replicates: int | None, seed: int | None, executor: Executor | None) -> Result:
    """Repeat a paper's simulation on synthetic populations."""
    from geoacs.core.checks import seed_or_fresh

    module = import_module(f"geoacs.simulate.{name}_study")
    return module.run(module.REPLICATES if replicates is None else replicates, seed_or_fresh(seed), executor)
