"""``--jobs`` and ``--scheduler``."""

from collections.abc import Callable
from typing import Any

from geoacs.core.errors import GeoacsError

_MOST_JOBS = 61  # Windows allows no more


def with_executor(command: Callable[..., Any]) -> Callable[..., Any]:
    """Carry out the options, which reach the command as ``executor``."""

    def run(jobs: int | None, scheduler: str | None, **options: Any) -> Any:
        if jobs is not None and not 1 <= jobs <= _MOST_JOBS:
            raise GeoacsError(f"--jobs is {jobs}. Give a whole number from 1 to {_MOST_JOBS}.")
        if jobs is not None and scheduler is not None:
            raise GeoacsError("Give --jobs for this machine or --scheduler for a cluster, not both.")
        if scheduler is None and jobs in (None, 1):
            return command(executor=None, **options)

        from geoacs.core.executors import dask_cluster, local_processes

        with local_processes(jobs) if jobs else dask_cluster(str(scheduler)) as executor:
            return command(executor=executor, **options)

    return run
