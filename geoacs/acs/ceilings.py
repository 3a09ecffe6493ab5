"""The most that one unit can hold, which lets limits allow for rich units that were not seen."""

from collections.abc import Sequence

from geoacs.acs.growth.networks import Networks
from geoacs.acs.inference.intervals import SCALES, Limits
from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import FloatArray
from geoacs.core.checks import as_list, confidence, one_of, positive
from geoacs.core.errors import GeoacsError, counted, listed


def limits_for(
    values: int, scale: str, level: float, ceiling: float | Sequence[float] | None
) -> list[Limits]:
    """How the limits of each of so many values are set. One ceiling serves them all."""
    level, scale = confidence(level), one_of("limits", scale, SCALES)
    ceilings = [positive("ceiling", each) for each in as_list(ceiling)]
    if ceilings and scale != SCALES[0]:
        raise GeoacsError(
            f"--ceiling and --limits {scale} are two ways to set the limits. Choose one of them."
        )
    if len(ceilings) not in (0, 1, values):
        raise GeoacsError(
            f"--ceiling has {counted(len(ceilings), 'number')}, but --value has {counted(values, 'column')}. "
            "Give one number, or one for each column."
        )
    return [
        Limits(scale, level, ceilings[place % len(ceilings)] if ceilings else None) for place in range(values)
    ]


def check_ceiling(scheme: Scheme, networks: Networks, name: str, values: FloatArray, limits: Limits) -> None:
    """Refuse values that a ceiling's limits cannot hold for. The known networks may exceed it."""
    if limits.ceiling is None:
        return
    if (negative := values < 0).any():
        raise GeoacsError(
            f'{scheme.source}: --ceiling needs values of 0 or more, but "{name}" is negative for '
            f"{listed(scheme.ids[negative])}. Correct the values, or leave out the ceiling."
        )
    # A value in single precision can lie a hair above the ceiling that it prints as.
    if (above := (values > limits.ceiling * (1 + 1e-7)) & ~networks.certain[networks.label]).any():
        raise GeoacsError(
            f'{scheme.source}: --ceiling is {limits.ceiling:.10g}, but "{name}" is higher for '
            f"{listed(scheme.ids[above])}, and reaches {values[above].max():.10g}. Give the most that any unit "
            "could hold, outside the known networks."
        )
