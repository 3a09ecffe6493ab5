"""Executors for the command line: local processes, and a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from geoacs import __version__
from geoacs.core.errors import GeoacsError

_PATIENCE = 5.0  # seconds to wait for a scheduler, and then for its first worker


@contextmanager
def local_processes(jobs: int) -> Iterator[Executor]:
    """So many processes, started afresh as on Windows. If the block fails, they stop at once."""
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), initializer=_follow_the_parent)
    try:
        yield pool
    except BaseException as error:
        for process in multiprocessing.active_children():
            process.terminate()
        if isinstance(error, BrokenExecutor):
            raise GeoacsError(
                "A worker process died, perhaps for want of memory. Try fewer --jobs."
            ) from error
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_the_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it ends. One that is killed cannot stop its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    """The workers of a running Dask scheduler."""
    try:
        import distributed
    except ImportError as error:
        raise GeoacsError(
            '--scheduler needs Dask. In the geoacs folder, run: pip install ".[cluster]"'
        ) from error

    # Its failures reach the user as our own errors.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GeoacsError(
            f"No Dask scheduler answers at {address}. Check the address, which looks like tcp://HOST:8786, "
            "and that `dask scheduler` is running there."
        ) from error
    with client:
        _check_workers(client, address)
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, distributed.KilledWorker, distributed.comm.CommClosedError) as error:
            raise GeoacsError(
                f"The cluster at {address} lost the job: its scheduler stopped, or workers kept dying, perhaps "
                "for want of memory. Check their logs, and run it again."
            ) from error


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError as error:
        raise GeoacsError(
            f"The scheduler at {address} has no workers. Run `dask worker {address}`."
        ) from error

    def installed() -> str | None:  # local, so that it is sent whole to a worker that cannot import it
        try:
            return __import__("geoacs").__version__
        except ImportError:
            return None

    for worker, version in client.run(installed).items():
        if version != __version__:
            found = f"geoacs {version}" if version else "no geoacs"
            raise GeoacsError(
                f"The worker at {worker} has {found}. Install geoacs {__version__} on every worker."
            )
