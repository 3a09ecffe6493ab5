"""``--jobs`` and ``--scheduler``."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from geoacs.core.errors import GeoacsError

if TYPE_CHECKING:
    from concurrent.futures import Executor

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


@contextmanager
def free_cores(executor: Executor | None, *, pays: bool, module: str) -> Iterator[Executor | None]:
    """The user's executor or, if they did not choose and it ``pays``, a process on each core.

    Those load the ``module`` at once, while this process is still busy with the first steps.
    """
    from geoacs.core.executors import local_processes
    from geoacs.core.work import cores

    if executor or click.get_current_context().params["jobs"] or not pays or cores() == 1:
        yield executor
        return
    with local_processes(cores()) as pool:
        for _ in range(cores()):
            pool.submit(_load, module)
        yield pool


def _load(module: str) -> None:
    import_module(module)
