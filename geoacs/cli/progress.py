"""A progress bar on standard error, for work that turns out to be long."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
_PATIENCE = 1.0  # seconds


def progress_bar(results: Iterable[T], total: int, what: str) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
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
