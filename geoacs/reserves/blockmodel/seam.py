"""One seam's block model: its realisations, and each table that is made from them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import counted, warn
from geoacs.reserves.blockmodel.attributes import Attributes
from geoacs.reserves.blockmodel.ground import Blocks, Ground, class_names, round_up
from geoacs.reserves.blockmodel.realisations import Attribute, Factor
from geoacs.reserves.blockmodel.statement import AREA, Quantity, Tally, curve, percentiles, ratio, zones_of
from geoacs.reserves.blockmodel.validation import cross_validation, swaths
from geoacs.reserves.holes.columns import HOLE, usual_column
from geoacs.reserves.holes.deposit import Deposit
from geoacs.tables.columns import folded, unused_name

CONTAINED = {"%": (1e-2, "t"), "ppm": (1e-6, "t"), "g/t": (1e-3, "kg"), "ppb": (1e-6, "kg")}
"""For each unit of grade: what a tonne with a grade of 1 contains, and in which unit."""
_VOLUME, _MASS = "volume", "mass"
_FEW_HOLES = 10  # in the ground above a cut-off
_WELL_KNOWN = 0.9  # of a class
_MOST_DISTORTION = 0.25
_SMALL_NUGGET = 0.05  # of the partial sill
_MOST_IN_AIR = 0.005  # of the tonnage
_CONTOURS = 14


@dataclass(frozen=True, kw_only=True)
class SeamModel:
    """``values`` has each variable's realisations: a row for each of the ``blocks``.

    The blocks that are ``in_air`` have their floor above the ground.
    """

    attributes: Attributes
    factors: Sequence[Factor]
    ground: Ground
    blocks: Blocks
    values: Mapping[str, FloatArray]
    in_air: BoolArray
    radii: Sequence[float]
    class_holes: int
    grade_units: Mapping[str, str]
    level: float
    distortions: Mapping[str, float]

    @property
    def deposit(self) -> Deposit:
        return self.attributes.deposit

    @property
    def thickness(self) -> str | None:
        return self.deposit.measured.thickness

    @cached_property
    def reported(self) -> list[Attribute]:
        """The variables that the user named, in that order."""
        simulated = {each.attribute.name: each.attribute for each in self.factors}
        return [simulated[name] for name in self.deposit.measured.columns]

    @property
    def grades(self) -> list[Attribute]:
        return self.reported[1:] if self.thickness else self.reported

    def own_name(self, name: str) -> str:
        """A name of ours, unless the user has a variable of that name."""
        return unused_name(name, self.values)

    @cached_property
    def in_seam(self) -> BoolArray:
        """Whether each block holds any of the seam in each realisation."""
        first = self.values[self.reported[0].name]
        return first != 0 if self.thickness else np.ones(first.shape, dtype=bool)

    @cached_property
    def passes(self) -> dict[str | None, BoolArray]:
        """The blocks that pass each cut-off in each realisation. With no cut-off, all of the seam does."""

        def rounded(name: str) -> FloatArray:
            # Single precision must not decide a cut-off that a whole block meets exactly.
            values = self.values[self.attributes.tested[name]].astype(float).ravel()
            usual = np.abs(values[np.isfinite(values)][:: values.size // 10_000 + 1])
            return values.round(
                5 - int(np.floor(np.log10(np.median(usual[usual > 0]) if usual.any() else 1)))
            )

        tests = self.attributes.drilling.cutoffs
        passing: dict[str | None, BoolArray] = {
            each.text: each.holds(rounded).reshape(self.in_seam.shape) & self.in_seam for each in tests
        }
        return {None: self.in_seam, **passing}

    @cached_property
    def _weighted(self) -> list[str]:
        """The variables that the statement weights by mass."""
        strip = self.attributes.levels.get("strip_ratio")
        return [each.name for each in self.grades] + [str(strip)] * (strip in self.attributes.tested.values())

    @cached_property
    def measures(self) -> dict[str, FloatArray]:
        """What a unit of each block's area holds. Without a thickness, its mass is that area."""
        measures: dict[str, FloatArray] = dict.fromkeys((AREA, _MASS), self.in_seam.astype(np.float32))
        if self.thickness:
            thickness, density = self.values[self.thickness], self.attributes.density
            mass = thickness if density is None else np.nan_to_num(thickness * self.values[density])
            measures |= {_VOLUME: thickness, _MASS: mass}
        return measures | {
            f"of {name}": np.nan_to_num(measures[_MASS] * self.values[name]) for name in self._weighted
        }

    @cached_property
    def _mean_mass(self) -> FloatArray:
        """In a unit of each block's area, over the realisations."""
        return self.measures[_MASS].mean(axis=1)

    @cached_property
    def amount(self) -> Quantity:
        """The tonnage; without a density, the volume; and without a thickness, the area."""
        measured, units = self.deposit.measured, self.attributes.drilling.units
        if not self.thickness:
            return Quantity(self.own_name(AREA), units.names()["area"], AREA)
        if measured.density is None:
            cubic = "cubic m" if units.thickness else f"cubic {units.names()['length']}"
            return Quantity(self.own_name(_VOLUME), cubic, _MASS, None, units.volume)
        density = 1 if self.attributes.density else measured.density
        return Quantity(
            self.own_name("tonnage"), units.names()["tonnage"], _MASS, None, density * units.volume
        )

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The variables of the statement."""
        amount, units = self.amount, self.attributes.drilling.units.names()
        found = [amount]
        if self.thickness:
            found += [Quantity(self.own_name(AREA), units["area"], AREA)]
            found += [Quantity(self.thickness, units["thickness"], _VOLUME, AREA)]
        for name in self._weighted:
            grade_unit = self.grade_units.get(folded(name), "")
            if name not in self.deposit.measured.columns:
                found += [Quantity(name, "cubic m per t" if amount.unit == "t" else "", f"of {name}", _MASS)]
                continue
            factor, unit = CONTAINED[grade_unit] if grade_unit else (1, f"{amount.unit} × {name}")
            contained = Quantity(
                self.own_name(f"{name}_contained"), unit, f"of {name}", None, factor * amount.factor
            )
            found += [Quantity(name, grade_unit, f"of {name}", _MASS), contained]
        return found

    def classes_by(self, attribute: Attribute | None = None) -> IntArray:
        """Each block's class, by the holes in the seam, or by those that have this attribute."""
        first = self.reported[0]
        rows = first.rows[first.values > 0] if self.thickness else np.arange(len(self.attributes.xy))
        holes = self.attributes.xy[rows if attribute is None else attribute.rows]
        return self.blocks.classes(holes, self.radii, self.class_holes)

    @cached_property
    def classes(self) -> IntArray:
        return self.classes_by()

    def _is_known(self, grade: Attribute) -> BoolArray:
        """Whether holes with this grade lie within each block's class's radius; if it has none, the widest."""
        return self.classes_by(grade) <= self.classes.clip(max=len(self.radii) - 1)

    @cached_property
    def statement(self) -> Tally:
        """Besides the measures, it sums the mass that would be in its class by the holes with each grade alone."""
        zones, keys = zones_of(
            self.blocks.panels, self.ground.panels.names, self.classes, class_names(self.radii)
        )
        measures = dict(self.measures)
        for grade in self.grades if self.radii else ():
            measures[f"known {grade.name}"] = measures[_MASS] * self._is_known(grade)[:, None]
        return Tally.of(zones, keys, measures, self.passes)

    @property
    def exclusions(self) -> Tally:
        keys = pd.DataFrame({"name": self.ground.exclusions.names}, dtype=object)
        return Tally.of(self.blocks.exclusions, keys, self.measures, self.passes)

    def curves(self) -> pd.DataFrame:
        """A curve falls with its cut-off, unless the user's own cut-off on that variable is a greatest value."""
        tests, tested = self.attributes.drilling.cutoffs, self.attributes.tested
        simple = filter(None, (each.simple for each in tests))
        signs = {tested[str(each.column)]: "<=" if "<" in each.sign else ">=" for each in simple}
        tables = []
        for name in dict.fromkeys([*signs, *(each.name for each in self.reported)]):
            sign = signs.get(name, "<=" if re.search(r"(?i)\b(ash|sul(f|ph)ur|moisture)\b", name) else ">=")
            tally = curve(self.values[name], sign, self.blocks.areas, self.measures, self.in_seam)
            tables.append(tally.table(self.quantities, self.level))
            tables[-1].insert(0, "on", name)
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def means(self) -> dict[str, FloatArray]:
        """Each block's mean. What is weighted by mass is so over the realisations too, as in the statement."""
        roles = {each.attribute.name: each.attribute.role for each in self.factors}
        strip, means = self.attributes.levels.get("strip_ratio"), {}
        for name, values in self.values.items():
            if roles.get(name) in ("quality", "density") or name == strip:
                weights = self.measures[_VOLUME if roles.get(name) == "density" else _MASS] * np.isfinite(
                    values
                )
                means[name] = ratio(
                    np.nansum(values * weights, axis=1, dtype=float), weights.sum(axis=1, dtype=float)
                )
            else:
                means[name] = values.mean(axis=1, dtype=float)
        return means

    @cached_property
    def counted(self) -> BoolArray:
        """The blocks that are not wholly excluded."""
        return self.blocks.areas > 0

    def layer(self) -> gpd.GeoDataFrame:
        """A row for each block that counts."""
        blocks, names = self.blocks, self.ground.panels.names
        columns: dict[str, np.ndarray] = {}
        if any(names):
            columns[self.own_name("panel")] = np.array(names, dtype=object)[blocks.panels.argmax(axis=0)]
        if self.radii:
            columns[self.own_name("class")] = np.array(class_names(self.radii), dtype=object)[self.classes]
        columns[self.own_name(AREA)] = blocks.areas
        if self.thickness:
            mass = self.measures[_MASS].mean(axis=1, dtype=float)
            columns[self.amount.variable] = mass * blocks.areas * self.amount.factor
        for name, values in self.values.items():
            low, high = percentiles(values, [0.1, 0.9])
            columns |= {
                name: self.means[name],
                self.own_name(f"{name}_p10"): low,
                self.own_name(f"{name}_p90"): high,
            }
        for text, name in self.chances.items():
            columns[name] = self.passes[text].mean(axis=1)
        kept = self.counted
        return self.deposit.layer({name: each[kept] for name, each in columns.items()}, blocks.squares[kept])

    @property
    def chances(self) -> dict[str, str]:
        """The column that has the chance of passing each cut-off."""
        return {
            text: self.own_name(f"chance_{at}") for at, text in enumerate(self.passes) if text is not None
        }

    def contours(self) -> gpd.GeoDataFrame:
        """Lines through the blocks' means, at round levels, where the seam is more likely than not."""
        from contourpy import contour_generator

        grid, levels, rows = self.blocks.grid, self.attributes.levels, []
        names = [self.thickness] if self.thickness else [each.name for each in self.reported]
        likely = self.in_seam.mean(axis=1) >= 0.5
        for name in filter(None, [*names, levels.get("floor"), levels.get("cover")]):
            surface = np.full(grid.shape, np.nan)
            surface.flat[self.blocks.numbers] = np.where(likely | (name in names), self.means[name], np.nan)
            if min(grid.shape) < 2 or not np.isfinite(surface).any():
                continue
            low, high = np.nanmin(surface), np.nanmax(surface)
            if high - low <= 1e-5 * abs(high):
                continue
            x, y = (
                start + grid.size * (np.arange(count) + 0.5)
                for start, count in zip(grid.corner, grid.shape, strict=True)
            )
            step, tracer = (
                round_up((high - low) / _CONTOURS),
                contour_generator(x, y, surface.T, line_type="Separate"),
            )
            for level in (np.arange(np.floor(low / step) + 1, high / step) * step).round(12):
                rows += [
                    (name, level, shapely.linestrings(line)) for line in tracer.lines(level) if len(line) > 1
                ]
        table = pd.DataFrame(rows, columns=["variable", "level", "line"]).astype({"level": float})
        return self.deposit.layer(dict(table[["variable", "level"]].items()), table["line"].to_numpy())

    @cached_property
    def validation(self) -> gpd.GeoDataFrame:
        attributes, holes = self.attributes, self.deposit.holes
        table = pd.concat(cross_validation(attributes.xy, self.factors), ignore_index=True)
        table = table[table["variable"] != attributes.between]
        places, name = table.pop("place").to_numpy(), usual_column(holes, HOLE)
        rows = attributes.first_holes[places]
        columns = {"hole": rows + 1 if name is None else holes[name].to_numpy()[rows]}
        columns |= {name: each.to_numpy() for name, each in table.items()}
        return self.deposit.layer(columns, shapely.points(attributes.xy[places]))

    def swaths(self) -> pd.DataFrame:
        tables, some = [], self._explored > 0
        for each in self.reported:
            holes, blocks = self._weights(each)
            xy, means = self.attributes.xy[each.rows], self.means[each.name]
            tables.append(
                swaths(xy, each.values, holes, self.blocks.centres[some], means[some], blocks[some])
            )
            tables[-1].insert(0, "variable", each.name)
        return pd.concat(tables, ignore_index=True)

    def checks(self) -> pd.DataFrame:
        """A row for each variable: the means of the holes and of the blocks, and how well a hole is predicted."""
        rows = []
        for each in self.reported:
            own, (holes, blocks) = (
                self.validation[self.validation["variable"] == each.name],
                self._weights(each),
            )
            errors = own["predicted"] - own["value"]
            rows.append({
                "variable": each.name,
                "holes": len(own),
                "holes_mean": np.average(each.values, weights=holes),
                "blocks_mean": np.nan_to_num(self.means[each.name]) @ blocks / blocks.sum(),
                "mean_error": errors.mean(),
                "rmse": np.sqrt((errors**2).mean()),
                "within": own["within"].mean(),
            })  # fmt: skip
        return pd.DataFrame(rows)

    @cached_property
    def _explored(self) -> FloatArray:
        """Each block's area in the ground that the holes are declustered over: excluded or not, but no farther."""
        return self.blocks.areas_in(self.deposit.lease)

    def _weights(self, attribute: Attribute) -> tuple[FloatArray, FloatArray]:
        """Those of the holes and of the blocks in a mean, both over the same ground."""
        areas = self._explored
        if attribute.role == "quality":
            return attribute.weights * self.reported[0].values[attribute.rows], areas * self._mean_mass
        return attribute.weights, areas

    def variograms(self) -> pd.DataFrame:
        """For each factor that varies, the model in the middle of those that were drawn."""
        varying = (
            each for each in self.factors if np.ptp(each.values) and each.attribute.name in self.values
        )
        rows = [
            {"variable": each.attribute.name, **asdict(each.likeliest), "fixed": each.models.known}
            for each in varying
        ]
        rows = [row | {"distortion": self.distortions[row["variable"]]} for row in rows]
        return pd.DataFrame(rows).drop(columns="shape", errors="ignore")

    def warn_of_outcrop(self) -> None:
        """The thickness is simulated on past the outcrop, where the seam has been eroded."""
        mass = self._mean_mass * self.blocks.areas
        if (in_air := mass[self.in_air].sum()) > _MOST_IN_AIR * mass.sum() > 0:
            warn(
                f"The seam's floor is above the ground in {counted(int((self.in_air & self.counted).sum()), 'block')}, "
                f"with {in_air / mass.sum():.1%} of the {self.amount.variable}. They are counted, with no cover, "
                "though the seam is probably eroded there. End --boundary at the outcrop, or add "
                f'"{self.attributes.levels["cover"]}>0" to each --cutoff.'
            )

    def warn_of_weak_figures(self) -> None:
        """Name unfit variograms, cut-offs that few holes speak for, and classes where a quality is little known."""
        areas, holes = self.blocks.areas, len(self.attributes.xy)
        for name in (each.attribute.name for each in self.factors if each.models.known):
            if self.distortions[name] > _MOST_DISTORTION:
                warn(
                    f'The variogram of "{name}" is so smooth, with so long a range, that its fields cannot be drawn '
                    "exactly. They vary too much between the holes. Give another --model, or a shorter --range."
                )
        fixed = (each for each in self.factors if each.models.known and np.ptp(each.values))
        smooth = (each for each in fixed if each.likeliest.nugget < _SMALL_NUGGET * each.likeliest.psill)
        for each in (each.attribute for each in smooth):
            low, high, values = each.values.min(), each.values.max(), self.values.get(each.name)
            if values is not None and np.nanmax(values) - high > high - low:
                warn(
                    f'Simulated blocks of "{each.name}" reach {np.nanmax(values):.3g}, and its holes only {high:.3g}. '
                    "The variogram that you gave may be too smooth for holes that are close and differ. Give a "
                    "larger --nugget, or leave the variogram to be fitted."
                )
        for text in self.chances:
            share = self.passes[text].mean(axis=1) @ areas / areas.sum()
            if not share:
                warn(
                    f'No block passes "{text}" in any realisation. Its figures are 0, with no limits to trust.'
                )
            elif share * holes < _FEW_HOLES and 2 * share < self.in_seam.mean(axis=1) @ areas / areas.sum():
                warn(
                    f'The blocks that pass "{text}" are {share:.1%} of the ground, with about '
                    f"{counted(max(round(share * holes), 1), 'hole')}: too few holes for this cut-off to be trusted. "
                    f"Lower it, or drill until that ground has {_FEW_HOLES}."
                )
        mass = self._mean_mass * areas
        for grade in self.grades if self.radii else ():
            known, names = mass * self._is_known(grade), class_names(self.radii)
            shares = ratio(*(np.bincount(self.classes, each, len(names)) for each in (known, mass)))
            if weak := [
                f"{share:.0%} of the {name}"
                for name, share in zip(names[:-1], shares, strict=False)
                if share < _WELL_KNOWN
            ]:
                warn(
                    f'"{grade.name}" is known within the class\'s radius for only {" and ".join(weak)} '
                    f"{self.amount.variable}. The classes are those of the seam: assay more holes before you quote "
                    f'"{grade.name}" by class.'
                )
