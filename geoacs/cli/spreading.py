"""``--jobs`` and ``--scheduler``."""

import functools
from collections.abc import Callable
from typing import Any

import click

from geoacs.cli.options import option, together
from geoacs.core.errors import GeoacsError

_OPTIONS = together(
    option("--jobs", type=click.IntRange(1, 61), metavar="N", help="Processes for the independent pieces."),
    option("--scheduler", metavar="ADDRESS", help="Or a Dask scheduler, on a network that you trust."),
)


def spreads_work(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, which reach the command as ``executor``."""

    @functools.wraps(command)
    def run(jobs: int | None, scheduler: str | None, **options: Any) -> Any:
        if jobs is not None and scheduler is not None:
            raise GeoacsError("Give --jobs for this machine or --scheduler for a cluster, not both.")
        if scheduler is None and jobs in (None, 1):
            return command(executor=None, **options)

        from geoacs.core.executors import dask_cluster, local_processes

        with local_processes(jobs) if jobs else dask_cluster(str(scheduler)) as executor:
            return command(executor=executor, **options)

    return _OPTIONS(run)
