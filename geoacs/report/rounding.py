"""A figure in words, rounded to what its limits support."""

import math
from decimal import ROUND_CEILING, Decimal

_SCALES = ((12, "trillion"), (9, "billion"), (6, "million"))


def with_limits(
    value: float, lower: float, upper: float, unit: str, limits: str, least: float = math.nan
) -> str:
    """The value and its limits, to the second digit of the distance between the limits.

    No figure is rounded to below ``least``, such as what a crew counted: it gets more digits instead.

    >>> with_limits(520.3, 124, 2230.6, "nests", "95% limits", least=124)
    '520 nests (95% limits 124 to 2,230)'
    >>> with_limits(141_195_311, 132_204_000, 150_186_000, "tonnes", "95% limits")
    '141 million tonnes (95% limits 132 to 150)'
    >>> with_limits(82.7948, 77.4171, 87.343, "%", "95% limits")
    '82.8% (95% limits 77.4 to 87.3)'
    >>> with_limits(1.31545, math.nan, math.nan, "m", "95% limits")
    '1.315 m'
    """
    if not math.isfinite(value):
        return "not known"
    bounded = math.isfinite(lower) and math.isfinite(upper)
    place = _last_place(value, upper - lower if bounded else 0)
    # A word saves digits only if the last few are rounded away.
    power, word = next(
        ((p, f" {w}") for p, w in _SCALES if abs(round(value, -place)) >= 10**p and place >= p - 3), (0, "")
    )

    def digits(number: float) -> str:
        own = min(place, _magnitude(number)) if abs(number) > 10.0 ** (place - 3) else place
        shown = round(number, -own)
        if least > 0 and shown < least * (1 - 1e-12) <= number:
            shown, own = _rounded_up(least, own)
        return f"{shown / 10**power + 0.0:,.{max(power - own, 0)}f}"

    text = digits(value) + word + (unit if unit == "%" and not word else f" {unit}".rstrip())
    if not bounded:
        return text
    return f"{text} ({limits} {digits(lower)} to {digits(upper)})"


def _rounded_up(number: float, place: int) -> tuple[float, int]:
    """A count in full, or else a number rounded up two digits beyond ``place``; and the place of its last digit."""
    exact = Decimal(f"{number:.13g}")
    last = 0 if exact == exact.to_integral() and number < 1e6 else place - 2
    shown = (exact.scaleb(-last).to_integral(ROUND_CEILING).scaleb(last)).normalize()
    return float(shown), min(int(shown.as_tuple().exponent), place)


def _last_place(value: float, width: float) -> int:
    """The power of ten of the last digit to show. A value keeps two digits, however wide its limits."""
    if width <= 1e-12 * abs(value):
        whole = value == round(value) and abs(value) < 1e6
        return 0 if whole else min(_magnitude(value) - 3, 0 if abs(value) < 1e6 else 99)
    return min(_magnitude(width), _magnitude(value) if value else 999) - 1


def _magnitude(number: float) -> int:
    return math.floor(math.log10(abs(number)))
