"""Time and peak memory of a job, each in a process of its own."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

import psutil

_TRIES, _PATIENCE = 3, 60  # a job is run again until it has taken so many seconds in all


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    answer: Any

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def command(*arguments: object) -> Run:
    """A ``geoacs`` command from start to exit. The answer is what it printed."""
    return _fastest(lambda: watch([sys.executable, "-m", "geoacs", *map(str, arguments)]))


def call(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> Run:
    """Time the job that ``prepare(*arguments)`` returns. The memory is that of the whole process."""
    return _fastest(lambda: once(prepare, *arguments))


def once(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> Run:
    """The same from one run, where only the answer or a file is wanted."""
    module = Path(sys.modules[prepare.__module__].__file__).stem
    run = watch([sys.executable, "-m", __name__, module, prepare.__name__, json.dumps(arguments)])
    seconds, answer = json.loads(run.answer.splitlines()[-1])
    return Run(seconds, run.megabytes, answer)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, row by row as each is measured."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _fastest(run: Callable[[], Run]) -> Run:
    """Other work on the machine can only slow a run, so the fastest is the best measure."""
    runs = [run()]
    while len(runs) < _TRIES and sum(each.seconds for each in runs) < _PATIENCE:
        runs.append(run())
    return min(runs, key=lambda each: each.seconds)


def watch(arguments: list[str], folder: str | None = None) -> Run:
    """One run of any program."""
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as complaints:
        began, peak, polls, workers = time.perf_counter(), 0, count(), []
        process = psutil.Popen(arguments, cwd=folder, stdout=printed, stderr=complaints)
        while process.poll() is None:
            with suppress(psutil.Error):
                if next(polls) % 50 == 0:  # finding them is slow
                    workers = process.children()
                alive = (each for each in (process, *workers) if each.is_running())
                peak = max(peak, sum(each.memory_info().rss for each in alive))
            time.sleep(0.01)
        seconds = time.perf_counter() - began
        printed.seek(0), complaints.seek(0)
        if process.returncode:
            sys.stderr.buffer.write(complaints.read())
            raise subprocess.CalledProcessError(process.returncode, arguments)
        return Run(seconds, peak / 1e6, printed.read().decode(errors="replace"))


if __name__ == "__main__":
    module, name, arguments = sys.argv[1:]
    job = getattr(import_module(f"benchmarks.{module}"), name)(*json.loads(arguments))
    began = time.perf_counter()
    answer = job()
    print(json.dumps([time.perf_counter() - began, answer]))
