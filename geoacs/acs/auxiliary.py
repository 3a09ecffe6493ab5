"""The auxiliary variable of the ratio estimators, and its known mean."""

import numpy as np

from geoacs.acs.scheme import Scheme
from geoacs.acs.variables import Variables
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import finite
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.tables.codes import graded_codes


def auxiliary(
    scheme: Scheme, variables: Variables, aux: str | None, mean: float | None, final: BoolArray
) -> tuple[FloatArray | None, float]:
    """The values of x in the final sample, with 0 elsewhere, and the population mean of x."""
    if aux is None:
        if mean is not None:
            raise GeoacsError("--aux-mean is the mean of an auxiliary variable. Name its column with --aux.")
        return None, np.nan
    values = variables.of(aux := scheme.intake.column(aux, "--aux"))
    variables.require(aux, values, final)
    unknown = int(np.isnan(values).sum()) + scheme.population_size - len(values)
    if mean is None and unknown:
        raise GeoacsError(
            f'{scheme.source}: "{aux}" is empty for {counted(unknown, "unit")}, so its population mean is '
            "unknown. Fill it in, or give the mean with --aux-mean."
        )
    if mean is None:
        scheme.intake.screen(aux, values)
    mean = float(values.mean()) if mean is None else finite("aux_mean", mean)
    if not unknown and not graded_codes(values)[0].any():
        _check_mean(scheme.source, aux, values, mean, final)
    return np.where(final, values, 0.0), mean


def _check_mean(source: str, aux: str, values: FloatArray, mean: float, final: BoolArray) -> None:
    """A complete column has a mean of its own, which the given one must agree with."""
    gap, scale = abs(mean - values.mean()), np.abs(values).mean()
    if gap <= 0.005 * scale:
        return
    total = " That is its total." if abs(mean - values.sum()) <= 0.005 * abs(mean) else ""
    message = (
        f'{source}: "{aux}" has a value for every unit, and their mean is {values.mean():.7g}, but '
        f"--aux-mean is {mean:.7g}.{total} Leave out --aux-mean, or empty the cells that were not measured."
    )
    # Zeros all over the unvisited units are likely to stand for "not measured".
    if total or (gap > 0.05 * scale and values[~final].any()):
        raise GeoacsError(message)
    warn(message)
