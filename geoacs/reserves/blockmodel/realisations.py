"""Several variables simulated together on a mesh, and averaged into blocks.

Each variable's score is a regression on those before it, plus a factor of its own. The factors are independent
fields, each with its own variogram, so the variables keep their correlation and need not be known at the same holes.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.memory import free_memory
from geoacs.core.work import cores, each
from geoacs.kriging.fitting import VariogramOptions
from geoacs.kriging.posterior import Posterior, posterior
from geoacs.kriging.simulation import ConditionalField, Mesh, interpolated
from geoacs.kriging.variogram import Variogram
from geoacs.reserves.blockmodel.scores import NormalScores, Transform, neighbours_mean

Role = Literal["thickness", "density", "quality", "plain"]
_MANY_HOLES = 1000  # past this, each variogram costs so much that fewer stand for the posterior
_SIGNIFICANT = 2.5  # a t statistic
_SPARE_BYTES = 2e9  # what the pieces that run side by side may take


@dataclass(frozen=True)
class Attribute:
    """A variable's ``values`` at some ``rows`` of the places, with their declustering ``weights``.

    Its ``role`` says how a block averages it: a density by thickness, a quality by mass, and the rest by area.
    """

    name: str
    role: Role
    rows: IntArray
    values: FloatArray
    weights: FloatArray
    transform: Transform


@dataclass(frozen=True)
class Factor:
    """An attribute's scores, as ``values``, less ``Σ slope_j f_j + bend |f_1|`` of the earlier factors.

    The bend lets a quality follow the thickness more closely where the seam is thin than where it is thick.
    """

    attribute: Attribute
    slopes: FloatArray
    bend: float
    values: FloatArray
    models: Posterior

    @property
    def likeliest(self) -> Variogram:
        """The model in the middle of the posterior, by the semivariance at a tenth of the usual range."""
        models, weights = self.models.models, self.models.weights
        lag = np.median([each.range / np.sqrt(each.ratio) for each in models]) / 10
        order = np.argsort([each.gamma(lag * np.sqrt(each.ratio)) for each in models])
        return models[order[np.searchsorted(weights[order].cumsum(), 0.5)]]


def factors_of(
    xy: FloatArray, attributes: Sequence[Attribute], variogram: VariogramOptions, source: str
) -> list[Factor]:
    """The attributes' joint model. The figures that the user holds fixed are those of the first."""
    factors, everywhere = list[Factor](), np.empty((len(xy), 0))
    for attribute in attributes:
        own, scores = xy[attribute.rows], attribute.transform.scores
        earlier = everywhere[attribute.rows]
        slopes, bend = _regression(own, attribute, earlier)
        values = scores - _explained(list(earlier.T), slopes, bend)
        if np.ptp(values) <= 1e-9 * np.ptp(scores):  # all is explained, but for rounding
            values = np.full(len(values), values.mean())
        options = variogram.for_other_variables() if factors else variogram
        if np.ptp(values) and (options.held or (options.family and not variogram.held)):
            options = VariogramOptions.of(options.keywords() | {"model": options.model or "spherical"})
            models = Posterior.one(options.fit(own, values, source).best)
        else:
            models = posterior(own, values, options.given_anisotropy, _pieces(len(xy)))
        factors.append(Factor(attribute, slopes, bend, values, models))
        filled = neighbours_mean(own, values, 4, at=xy)
        filled[attribute.rows] = values
        everywhere = np.c_[everywhere, filled]
    return factors


def _explained(earlier: Sequence[FloatArray], slopes: FloatArray, bend: float) -> FloatArray | float:
    terms = [slope * factor for slope, factor in zip(slopes.tolist(), earlier, strict=True) if slope]
    return sum(terms, bend * np.abs(earlier[0]) if bend else 0.0)


def _regression(xy: FloatArray, attribute: Attribute, earlier: FloatArray) -> tuple[FloatArray, float]:
    """The slopes on the earlier factors, and the bend on the first.

    They are fitted to each hole's difference from its neighbours. That is the scale at which the holes leave the
    field open, and two unrelated trends cannot pass for a correlation there. A factor counts only if its slope is
    clear, and the bend is shrunk by ``1 − 1/t²``.
    """
    slopes, bend = np.zeros(earlier.shape[1]), 0.0
    if not (earlier.size and np.ptp(attribute.values)):
        return slopes, bend
    terms = (*earlier.T, np.abs(earlier[:, 0]), attribute.transform.scores)
    *columns, bent, local = (each - neighbours_mean(xy, each, 6) for each in terms)
    related = np.abs(_least_squares(np.transpose(columns), local)[1]) > _SIGNIFICANT
    if not related.any():
        return slopes, bend
    chosen = np.transpose(columns)[:, related]
    if related[0] and isinstance(attribute.transform, NormalScores):
        own, t = _least_squares(np.c_[chosen, bent], local)
        bend = float(own[-1] * (1 - 1 / max(t[-1] ** 2, 1)))
    slopes[related] = _least_squares(chosen, local - bend * bent)[0]
    return slopes, bend


def _least_squares(columns: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The slopes beside a constant, and their t statistics. A column that does not vary gets 0 for both."""
    columns, values = columns - columns.mean(axis=0), values - values.mean()
    sizes = np.linalg.norm(columns, axis=0)
    sizes = np.where(sizes > 1e-9 * np.linalg.norm(values), sizes, np.inf)
    inverse = np.linalg.pinv(columns / sizes, rtol=1e-4) / sizes[:, None]
    slopes = inverse @ values
    spread = np.linalg.norm(values - columns @ slopes) / np.sqrt(max(len(values) - len(slopes) - 1, 1))
    return slopes, slopes / (spread * np.linalg.norm(inverse, axis=1) + 1e-100)


def _pieces(holes: int) -> int:
    return 12 if holes <= _MANY_HOLES else 4


@dataclass(frozen=True)
class Grid:
    """Square blocks of one ``size``, from a south-western ``corner``, each with ``nodes`` by ``nodes`` nodes."""

    corner: tuple[float, float]
    size: float
    shape: tuple[int, int]
    nodes: int

    @property
    def mesh(self) -> Mesh:
        """The blocks' nodes, with one more all round for the holes at the edge."""
        step, (west, south), (columns, rows) = self.size / self.nodes, self.corner, self.shape
        return Mesh(
            (west - step / 2, south - step / 2), step, (columns * self.nodes + 2, rows * self.nodes + 2)
        )

    def centres(self, blocks: IntArray) -> FloatArray:
        """The middles of blocks, which are numbered northwards in each column."""
        return (np.column_stack(np.divmod(blocks, self.shape[1])) + 0.5) * self.size + self.corner

    def means(self, values: FloatArray) -> FloatArray:
        """Each block's mean, from the values at its nodes."""
        strips = values.reshape(self.shape[0], self.nodes, -1).sum(axis=1)
        return strips.reshape(-1, self.nodes) @ np.full(self.nodes, self.nodes**-2.0, dtype=values.dtype)

    def working_bytes(self, holes: int, attributes: int) -> float:
        """About the most that one piece of the simulation holds."""
        nodes = float(self.shape[0]) * self.shape[1] * self.nodes**2
        return nodes * (260 + 90 * attributes) + 8.0 * holes**2 * attributes


class _Piece(NamedTuple):
    """Realisations that share a model for each factor."""

    models: list[Variogram]
    pairs: int
    seed: np.random.SeedSequence


class Realisations(NamedTuple):
    """For each attribute: its ``values`` by block and realisation, and the mean `Embedding.distortion` of its fields.

    A quality or a density is NaN in a block that has no seam.
    """

    values: dict[str, FloatArray]
    distortions: dict[str, float]


def realisations(
    xy: FloatArray,
    factors: Sequence[Factor],
    grid: Grid,
    blocks: IntArray,
    count: int,
    seed: Sequence[int],
    executor: Executor | None = None,
) -> Realisations:
    """``count`` realisations of these ``blocks``. They depend on the seed, and not on the executor."""
    rng, pairs = np.random.default_rng(seed), (count + 1) // 2
    shares = min(pairs, 4 if all(each.models.known for each in factors) else _pieces(len(xy)))
    middles = (np.arange(shares) + 0.5) / shares
    chosen = [rng.permutation(np.searchsorted(each.models.weights.cumsum(), middles)) for each in factors]
    pieces = [
        _Piece([each.models.models[at] for each, at in zip(factors, models, strict=True)], len(own), stream)
        for models, own, stream in zip(
            np.transpose(chosen),
            np.array_split(range(pairs), shares),
            np.random.SeedSequence(seed).spawn(shares),
            strict=True,
        )
    ]
    room = min(_SPARE_BYTES, free_memory() / 2) // grid.working_bytes(len(xy), len(factors))
    threads = int(np.clip(room, 1, cores()))
    parts = each(
        partial(_simulated, xy, factors, grid, blocks), pieces, "Simulating", executor, threads=threads
    )
    # Shuffled, so that any run of columns is a fair sample of the models.
    order = rng.permutation(2 * pairs)[:count]
    names, (means, distortions) = [each.attribute.name for each in factors], zip(*parts, strict=True)
    values = (np.ascontiguousarray(np.concatenate(own)[order].T) for own in zip(*means, strict=True))
    return Realisations(
        dict(zip(names, values, strict=True)), dict(zip(names, np.mean(distortions, axis=0), strict=True))
    )


def _simulated(
    xy: FloatArray, factors: Sequence[Factor], grid: Grid, blocks: IntArray, piece: _Piece
) -> tuple[FloatArray, list[float]]:
    """The blocks of a piece, by attribute and realisation; and each field's distortion."""
    rng, mesh = np.random.Generator(np.random.SFC64(piece.seed)), grid.mesh
    fields = [
        ConditionalField(model, mesh, xy[each.attribute.rows]) if np.ptp(each.values) else None
        for each, model in zip(factors, piece.models, strict=True)
    ]
    x, y = (
        start + mesh.step * np.arange(1, count - 1)
        for start, count in zip(mesh.origin, mesh.shape, strict=True)
    )
    corners, means = mesh.corners(xy), np.empty((len(factors), piece.pairs, 2, len(blocks)), dtype=np.float32)
    for pair in range(piece.pairs):
        # A hole has one random weight in all its histograms, which keeps them in step.
        weights = rng.exponential(size=(2, len(xy))).clip(min=1e-3)
        at_nodes, at_holes, supports = list[FloatArray](), list[FloatArray](), dict[str, FloatArray]()
        for at, (factor, field) in enumerate(zip(factors, fields, strict=True)):
            attribute = factor.attribute
            transforms = [attribute.transform.drawn(each[attribute.rows], rng) for each in weights]
            explained = _explained([each[attribute.rows] for each in at_holes], factor.slopes, factor.bend)
            known = np.transpose([each.scores for each in transforms]) - explained
            nodes, holes = _factor_pair(factor, field, known, corners, mesh, rng)
            scores = (
                nodes + _explained(at_nodes, factor.slopes, factor.bend) if factor.slopes.any() else nodes
            )
            at_nodes.append(nodes)
            at_holes.append(holes)
            values = [each.back(own, x[:, None], y) for each, own in zip(transforms, scores, strict=True)]
            means[at, pair] = _averaged(values, attribute.role, supports, grid)[:, blocks]
    return means.reshape(len(factors), -1, len(blocks)), [each.distortion if each else 0.0 for each in fields]


def _factor_pair(
    factor: Factor,
    field: ConditionalField | None,
    known: FloatArray,
    corners: tuple[IntArray, FloatArray],
    mesh: Mesh,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Two realisations with their nugget: at the blocks' nodes, and at all the holes. The sill is drawn too."""
    shape, places, freedom = (2, mesh.shape[0] - 2, mesh.shape[1] - 2), len(corners[0]), len(known) - 1
    if field is None:
        return np.full(shape, factor.values[0], dtype=np.float32), np.full((places, 2), factor.values[0])
    scales = np.ones(2) if factor.models.known else np.sqrt(freedom / rng.chisquare(freedom, 2))
    smooth, spreads = field.pair(known, scales, rng), scales * np.sqrt(field.model.nugget)
    nodes = rng.standard_normal(shape, dtype=np.float32)
    nodes *= spreads.astype(np.float32)[:, None, None]
    nodes += np.moveaxis(smooth[1:-1, 1:-1], 2, 0)
    holes = interpolated(smooth, *corners) + spreads * rng.standard_normal((places, 2))
    holes[factor.attribute.rows] = known
    return nodes, holes


def _averaged(
    values: Sequence[FloatArray], role: Role, supports: dict[str, FloatArray], grid: Grid
) -> FloatArray:
    """The blocks' means in a pair of realisations. A thickness or a density becomes part of the ``supports``."""
    if role in ("density", "quality"):
        amounts = supports["nodes"] * values
        sums, weights = np.array([grid.means(each) for each in amounts]), supports["blocks"]
        if role == "density":
            supports.update(nodes=amounts, blocks=sums)
        return sums / np.where(weights > 0, weights, np.nan)
    if role == "thickness":
        mass = np.maximum(values, 0)
        supports.update(nodes=mass, blocks=np.array([grid.means(each) for each in mass]))
    return np.array([grid.means(each) for each in values])
