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
from geoacs.reserves.blockmodel.scores import Transform, neighbours_mean

Role = Literal["thickness", "density", "quality", "plain"]
_MANY_HOLES = 1000  # past this, each variogram costs so much that fewer stand for the posterior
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
    """What is left of an attribute's scores after its ``slopes`` on the earlier factors: its ``values``."""

    attribute: Attribute
    slopes: FloatArray
    values: FloatArray
    models: Posterior

    @property
    def likeliest(self) -> Variogram:
        """The model in the middle of the posterior, by the semivariance at a tenth of the usual range."""
        models, weights = self.models.models, self.models.weights
        lag = np.median([each.range / np.sqrt(each.ratio) for each in models]) / 10
        order = np.argsort([each.gamma(lag * np.sqrt(each.ratio)) for each in models])
        return models[order[np.searchsorted(weights[order].cumsum(), 0.5)]]


def factors_of(xy: FloatArray, attributes: Sequence[Attribute], variogram: VariogramOptions, source: str) -> list[Factor]:
    """The attributes' joint model. The figures that the user holds fixed are those of the first.

    The slopes come from each hole's difference from its neighbours. That is the scale at which the holes leave
    the field open, and two unrelated trends cannot pass for a correlation there.
    """
    factors, everywhere = list[Factor](), np.empty((len(xy), 0))
    for attribute in attributes:
        own, scores = xy[attribute.rows], attribute.transform.scores
        earlier = everywhere[attribute.rows]
        slopes = _slopes(own, scores, earlier) if np.ptp(attribute.values) else np.zeros(len(factors))
        values = scores - earlier @ slopes
        options = variogram.for_other_variables() if factors else variogram
        if np.ptp(values) and (options.held or (options.family and not variogram.held)):
            options = VariogramOptions.of(options.keywords() | {"model": options.model or "spherical"})
            models = Posterior.one(options.fit(own, values, source).best)
        else:
            models = posterior(own, values, options.given_anisotropy, _pieces(len(xy)))
        factors.append(Factor(attribute, slopes, values, models))
        filled = neighbours_mean(own, values, 4, at=xy)
        filled[attribute.rows] = values
        everywhere = np.c_[everywhere, filled]
    return factors


def _slopes(xy: FloatArray, scores: FloatArray, earlier: FloatArray) -> FloatArray:
    """Least squares on local differences, with each slope shrunk by ``1 − 1/t²`` for its t statistic."""
    if not earlier.size:
        return np.zeros(0)
    *columns, local = (each - neighbours_mean(xy, each, 6) for each in (*earlier.T, scores))
    sizes = np.linalg.norm(columns, axis=1) + 1e-9 * np.linalg.norm(local) + np.finfo(float).tiny
    inverse = np.linalg.pinv(np.transpose(columns) / sizes, rtol=1e-4) / sizes[:, None]
    slopes = inverse @ local
    variances = np.sum((local - slopes @ columns) ** 2) / max(len(local) - len(slopes), 1) * (inverse**2).sum(axis=1)
    return np.where(slopes**2 > variances, slopes - variances / np.where(slopes == 0, 1, slopes), 0)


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
        return Mesh((west - step / 2, south - step / 2), step, (columns * self.nodes + 2, rows * self.nodes + 2))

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


def realisations(
    xy: FloatArray,
    factors: Sequence[Factor],
    grid: Grid,
    blocks: IntArray,
    count: int,
    seed: Sequence[int],
    executor: Executor | None = None,
) -> dict[str, FloatArray]:
    """For each attribute, a row for each of the ``blocks`` and a column for each realisation.

    A quality or a density is NaN in a block that has no seam.
    """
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
    parts = each(partial(_simulated, xy, factors, grid, blocks), pieces, "Simulating", executor, threads=threads)
    # Shuffled, so that any run of columns is a fair sample of the models.
    order = rng.permutation(2 * pairs)[:count]
    return {
        factor.attribute.name: np.ascontiguousarray(np.concatenate([part[at] for part in parts])[order].T)
        for at, factor in enumerate(factors)
    }


def _simulated(xy: FloatArray, factors: Sequence[Factor], grid: Grid, blocks: IntArray, piece: _Piece) -> FloatArray:
    """The blocks of a piece, by attribute and realisation."""
    rng, mesh = np.random.Generator(np.random.SFC64(piece.seed)), grid.mesh
    fields = [
        ConditionalField(model, mesh, xy[each.attribute.rows]) if np.ptp(each.values) else None
        for each, model in zip(factors, piece.models, strict=True)
    ]
    x, y = (start + mesh.step * np.arange(1, count - 1) for start, count in zip(mesh.origin, mesh.shape, strict=True))
    corners, means = mesh.corners(xy), np.empty((len(factors), piece.pairs, 2, len(blocks)), dtype=np.float32)
    for pair in range(piece.pairs):
        at_nodes, at_holes, supports = list[FloatArray](), np.empty((len(xy), 2, 0)), dict[str, FloatArray]()
        for at, (factor, field) in enumerate(zip(factors, fields, strict=True)):
            attribute = factor.attribute
            transforms = [attribute.transform.drawn(rng) for _ in range(2)]
            known = np.transpose([each.scores for each in transforms]) - at_holes[attribute.rows] @ factor.slopes
            nodes, holes = _factor_pair(factor, field, known, corners, mesh, rng)
            at_nodes.append(nodes)
            at_holes = np.dstack([at_holes, holes])
            for slope, earlier in zip(factor.slopes.tolist(), at_nodes, strict=False):
                nodes = nodes + slope * earlier if slope else nodes
            values = [each.back(own, x[:, None], y) for each, own in zip(transforms, nodes, strict=True)]
            means[at, pair] = _averaged(values, attribute.role, supports, grid)[:, blocks]
    return means.reshape(len(factors), -1, len(blocks))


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


def _averaged(values: Sequence[FloatArray], role: Role, supports: dict[str, FloatArray], grid: Grid) -> FloatArray:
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
