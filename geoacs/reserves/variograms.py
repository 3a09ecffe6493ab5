"""What the user says of the variogram, and its fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import one_of
from geoacs.core.errors import GeoacsError
from geoacs.core.origin import source_of
from geoacs.kriging.anisotropy import Anisotropy, Given, parsed
from geoacs.kriging.fitting import Fit, fit_variograms
from geoacs.options.reserves import RESERVES
from geoacs.reserves.holes.deposit import Deposit


@dataclass(frozen=True)
class Variograms:
    """The model and the anisotropy of every variable, and the parts of the first one's that are ``held``."""

    model: str
    held: dict[str, float]
    anisotropy: Given

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Variograms":
        held = {name: options[name] for name in ("psill", "nugget", "range") if options[name] is not None}
        if held.get("psill") == 0 == held.get("nugget"):
            raise GeoacsError("--psill and --nugget are both 0, so nothing would vary. Give one above 0.")
        parsed(options["anisotropy"])
        return cls(one_of("model", options["model"], RESERVES["model"].choices), held, options["anisotropy"])

    @property
    def given_anisotropy(self) -> Anisotropy | None:
        """The ratio and the azimuth, if the user gave them."""
        asked = parsed(self.anisotropy)
        return None if self.anisotropy is None or asked == "auto" else asked

    def fit(self, deposit: Deposit, holes: IntArray, values: FloatArray, is_first: bool) -> Fit:
        return fit_variograms(
            deposit.xy[holes],
            values,
            self.model,
            **(self.held if is_first else {}),
            anisotropy=self.anisotropy,
            source=source_of(deposit.holes),
        )
