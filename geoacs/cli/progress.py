"""Progress on standard error: a bar for a person, or plain lines for a program."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
_PATIENCE = 1.0  # seconds


def progress_bar(results: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Pass the results on, and show how many have come. ``GEOACS_PROGRESS=lines`` chooses lines."""
    show = _lines if os.environ.get("GEOACS_PROGRESS") == "lines" else _bar
    return show(results, total, what)


def _lines(results: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Lines such as ``Progress: 40% Kriging``, at the start and at each new percentage."""

    def say(percent: int) -> None:
        print(f"Progress: {percent}% {' '.join(what.split())}", file=sys.stderr, flush=True)

    say(0)
    for done, result in enumerate(results, start=1):
        if (percent := 100 * done // total) > 100 * (done - 1) // total:
            say(percent)
        yield result


def _bar(results: Iterable[T], total: int, what: str) -> Iterator[T]:
    """A bar, for work that turns out to be long."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    left = (TaskProgressColumn(), TimeRemainingColumn(compact=True), TextColumn("left")) if total > 1 else ()
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), *left)
    # The time left comes from the pace of the last hour, since one piece can take minutes.
    bar = Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, speed_estimate_period=3600
    )
    task, began = bar.add_task(what, total=total if total > 1 else None), time.monotonic()
    try:
        if total == 1:  # there will be no news until the end
            bar.start()
        for result in results:
            bar.advance(task)
            if time.monotonic() - began > _PATIENCE:
                bar.start()
            yield result
    finally:
        if bar.live.is_started:
            bar.stop()
