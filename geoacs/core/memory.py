"""Refusing a job that cannot fit in memory, before it starts."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from geoacs.core.errors import GeoacsError

_TRIFLE = 50e6  # bytes that are not worth asking the system about
_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def require_memory(needed_bytes: float, what: str, cure: str) -> None:
    """Refuse if this process cannot have so many more bytes.

    The message is "``what`` would need about 9.6 GB of memory, and 3.1 GB is free. ``cure``", so ``what``
    is a capitalised noun phrase, and ``cure`` a sentence that names the option to change.
    """
    if needed_bytes > _TRIFLE and needed_bytes > (free := free_memory()):
        raise GeoacsError(
            f"{what} would need about {_size(needed_bytes)} of memory, and {_size(free)} is free. {cure}"
        )


def free_memory() -> float:
    """The bytes that this process can still take, under the machine's, its own and its container's limits."""
    import psutil

    room = [psutil.virtual_memory().available, *_room_in_groups()]
    if hasattr(psutil, "RLIMIT_AS"):  # Windows has no such limits, and macOS does not enforce them.
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(min(room), 0)


def _room_in_groups() -> Iterator[int]:
    """What is left under each Linux control group that holds this process. Cached files give way."""
    try:
        lines = _MEMBERSHIP.read_text(encoding="utf-8").splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers:
            root, files, cache = _GROUPS, ("memory.max", "memory.current"), ""
        elif "memory" in controllers.split(","):
            root, cache = _GROUPS / "memory", "total_"
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes")
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            # A group without a limit has no such files, or the word "max".
            with suppress(OSError, ValueError):
                limit, used, words = (
                    (root / folder / name).read_text(encoding="utf-8") for name in (*files, "memory.stat")
                )
                counts = dict(line.split() for line in words.splitlines())
                cached = sum(int(counts.get(cache + kind, 0)) for kind in ("active_file", "inactive_file"))
                yield int(limit) - int(used) + cached


def _size(count: float) -> str:
    """
    >>> _size(3.14e9), _size(2.5e8), _size(4e12)
    ('3.1 GB', '250 MB', '4,000.0 GB')
    """
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
