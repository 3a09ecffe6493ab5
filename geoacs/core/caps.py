"""The largest jobs that geoacs accepts, checked before anything is allocated."""

from geoacs.core.errors import GeoacsError

CAPS = {
    "units": 20_000_000,
    "rows": 30_000_000,  # without a geometry for each
    "samples": 1_000_000,
    "holes": 1_000_000,
    "replicates": 10_000_000,
    "strata": 200,
}


def check_cap(kind: str, count: int, source: str, cure: str = "Split the job into parts.") -> None:
    """Refuse more of ``kind`` (a key of `CAPS`) than geoacs accepts."""
    if count > CAPS[kind]:
        raise GeoacsError(f"{source}: {count:,} {kind} is more than the limit of {CAPS[kind]:,}. {cure}")
