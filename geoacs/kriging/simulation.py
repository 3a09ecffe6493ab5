"""Gaussian fields on a mesh, conditioned on samples that may lie anywhere between its nodes.

A field is drawn by circulant embedding (Dietrich and Newsam 1997), and its misfit at the samples is kriged away.
The kriged surface is a convolution of the dual weights, so a pair of realisations costs three Fourier transforms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial import KDTree
from scipy.special import expit

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.kriging.system import System
from geoacs.kriging.variogram import Variogram

_FADED = 1e-4  # a correlation below this may wrap round the torus
_NEGLIGIBLE = 1e-3  # of the semivariance of neighbouring nodes: what negative eigenvalues may add up to
_PILOTS = 12  # along each side of the mesh
_PILOT_NOISE = 1e-6  # of the sill: it keeps their weights tame under a Gaussian model
_MOST_PADDED = 4_000_000  # nodes of a torus that is more than twice the mesh
_MILD_DISTORTION = 0.1
_LEAST_NUGGET = 1e-8  # of the sill
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_CHUNK = 60_000  # covariances that are computed at once: they stay in the processor's cache


@dataclass(frozen=True)
class Mesh:
    """Nodes that are ``step`` apart, from the south-western one at ``origin``, with x along the first axis."""

    origin: tuple[float, float]
    step: float
    shape: tuple[int, int]

    def cells(self, xy: FloatArray) -> tuple[IntArray, FloatArray]:
        """The node to the south-west of each point, and how many steps beyond it the point lies."""
        steps = (xy - self.origin) / self.step
        nodes = np.clip(np.floor(steps), 0, np.subtract(self.shape, 2)).astype(np.intp)
        return nodes, np.clip(steps - nodes, 0, 1)

    def corners(self, xy: FloatArray) -> tuple[IntArray, FloatArray]:
        """The flat indices of the four nodes round each point, and their bilinear weights.

        >>> Mesh((0, 0), 10, (3, 3)).corners(np.array([[2.5, 10]]))
        (array([[1, 2, 4, 5]]), array([[0.75, 0.  , 0.25, 0.  ]]))
        """
        nodes, beyond = self.cells(xy)
        weights = np.where(_CORNERS, beyond[:, None], 1 - beyond[:, None]).prod(axis=2)
        return (nodes[:, None] + _CORNERS) @ [self.shape[1], 1], weights

    def pilots(self) -> FloatArray:
        """A coarse lattice of nodes, from edge to edge."""
        x, y = (np.unique(np.linspace(0, count - 1, _PILOTS).round()) for count in self.shape)
        return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2) * self.step + self.origin


@dataclass(frozen=True)
class Embedding:
    """A mesh as the corner of a torus, on which the Fourier transform makes any stationary covariance diagonal.

    ``covariance`` is the model's at each lag, without its nugget, and ``eigenvalues`` are those that fields are drawn
    with. A long range does not fade before it wraps round, which gives negative eigenvalues. The embedding is then
    ``cut_off``: it keeps the variogram at short lags only, and `ConditionalField` puts the long ones right.
    What still is negative is set to 0, and ``distortion`` is the share by which that changes the variance of a node
    between pilot points. The torus grows until it is mild, if it can.
    """

    covariance: FloatArray
    eigenvalues: FloatArray
    cut_off: bool
    distortion: float = 0.0

    @classmethod
    def of(cls, model: Variogram, mesh: Mesh) -> "Embedding":
        shape = np.array(mesh.shape)
        covariance = _on_torus(model, mesh.step, shape + np.minimum(shape, _fading(model) / mesh.step + 1))
        paddings = iter((3, 4))
        while True:
            eigenvalues = fft.fft2(covariance).real
            if (shortfall := -np.minimum(eigenvalues, 0).mean()) <= _NEGLIGIBLE * model.gamma(mesh.step):
                eigenvalues = np.maximum(eigenvalues, 0)
                # The samples' covariances must be the very ones that are drawn, or their matrix may be indefinite.
                return cls(_lagged(eigenvalues) if shortfall else covariance, eigenvalues, cut_off=False)
            times = 2
            if (np.array(covariance.shape) >= 2 * shape).all():
                times = next(paddings, 0)
                eigenvalues = np.maximum(fft.fft2(_tapered(covariance)).real, 0)
                distortion = _distortion(model, mesh, covariance, _lagged(eigenvalues))
                if distortion <= _MILD_DISTORTION or not 0 < (times * shape).prod() <= _MOST_PADDED:
                    break
            covariance = _on_torus(model, mesh.step, times * shape)
        return cls(covariance, eigenvalues, cut_off=True, distortion=distortion)


def _fading(model: Variogram) -> FloatArray:
    """How far east and north the correlation reaches."""
    lags = model.range * np.arange(1, 4.01, 0.125)
    faded = lags[np.argmax(model.sill - model.between_units(lags) <= _FADED * model.psill)]
    along = np.array([np.sin(np.radians(model.azimuth)), np.cos(np.radians(model.azimuth))])
    return faded * np.hypot(along, along[::-1] / model.ratio)


def _on_torus(model: Variogram, step: float, least: FloatArray) -> FloatArray:
    """The covariance at each lag of a torus that is quick to transform, and has at least so many nodes a side."""
    x, y = (fft.fftfreq(size, 1 / size) for size in (fft.next_fast_len(int(n), real=True) for n in least))
    east, north = model.isotropic(step * np.eye(2))
    squares = (2 * east @ north * x[:, None] + north @ north * y) * y + east @ east * x[:, None] ** 2
    return model.sill - model.between_units(np.sqrt(squares, out=squares))


def _lagged(eigenvalues: FloatArray) -> FloatArray:
    return fft.irfft2(eigenvalues[:, : eigenvalues.shape[1] // 2 + 1], eigenvalues.shape)


def _tapered(covariance: FloatArray) -> FloatArray:
    """The covariance, brought smoothly to 0 at the longest lags, less the quadratic that leaves least to taper.

    As in Stein's (2002) intrinsic embedding, that quadratic stands for a random plane, which conditioning replaces.
    """
    x, y = (2 * fft.fftfreq(size) for size in covariance.shape)
    shares = (np.clip(np.abs(lags), 1e-3, 1 - 1e-3) for lags in (x, y))
    window = np.outer(*(expit(1 / share - 1 / (1 - share)) for share in shares))
    some = tuple(slice(None, None, max(size // 40, 1)) for size in covariance.shape)
    east, north = (each.ravel() for each in np.meshgrid(x[some[0]], y[some[1]], indexing="ij"))
    terms, weights = (
        np.c_[east**0, east**2, east * north, north**2],
        np.sqrt(window[some] * (1 - window[some])).ravel(),
    )
    level, xx, xy, yy = np.linalg.lstsq(terms * weights[:, None], covariance[some].ravel() * weights)[0]
    return (covariance - (level + xx * x[:, None] ** 2 + (xy * x[:, None] + yy * y) * y)) * window


def _distortion(model: Variogram, mesh: Mesh, true: FloatArray, drawn: FloatArray) -> float:
    """How far the variance of the error of kriging from the pilot points is off, as a share of the true one."""
    pilots = mesh.pilots()
    probes = (pilots[:-1] + pilots[1:])[:: _PILOTS + 1] / 2 + [
        mesh.step * (mesh.shape[0] // (2 * _PILOTS)),
        0,
    ]
    nodes, count = np.rint((np.vstack([pilots, probes]) - mesh.origin) / mesh.step).astype(int), len(pilots)
    lags = tuple(np.moveaxis(nodes[:, None] - nodes, 2, 0))
    system = System(true[lags][:count, :count] + _PILOT_NOISE * model.sill * np.eye(count))
    errors = np.vstack([system.solve(true[lags][:count, count:], 0)[0], -np.eye(len(probes))])
    right, found = (np.sum(errors * (each[lags] @ errors)) / len(probes) for each in (true, drawn))
    return float(abs(found - right) / (right + 0.01 * model.nugget + 1e-5 * model.sill))


class ConditionalField:
    """Realisations of a field with an unknown mean, given its values at ``xy``.

    With Y an unconditional field and K ordinary kriging, a realisation is ``Y + K(z − Y(xy) − noise)``. Its mean
    and variance are those of kriging. Between nodes Y is bilinear, and the noise is the nugget plus the variance
    that this interpolation misses, so that twin samples in one cell do no harm.

    If the embedding is cut off, pilot points fill the gaps between the samples. They are drawn exactly, by the
    Cholesky factor, and then count as samples. What is left to Y is the detail between them, which it has right.
    """

    def __init__(self, model: Variogram, mesh: Mesh, xy: FloatArray) -> None:
        embedding = Embedding.of(model, mesh)
        self.model, self.mesh, self.samples = model, mesh, len(xy)
        self.distortion = embedding.distortion
        if embedding.cut_off:
            pilots, gaps = mesh.pilots(), np.multiply(mesh.shape, mesh.step) / _PILOTS
            xy = np.vstack([xy, pilots[KDTree(xy / gaps).query(pilots / gaps, p=np.inf)[0] > 0.5]])
        self.nodes, self.weights = mesh.corners(xy)
        is_sample = np.arange(len(xy)) < self.samples
        noise = _missed(model, mesh, xy) + np.where(is_sample, model.nugget, _PILOT_NOISE * model.sill)
        self.noise = np.maximum(noise, _LEAST_NUGGET * model.sill)
        covariance = _among(embedding.covariance, mesh, xy)
        covariance.flat[:: len(xy) + 1] += self.noise
        self.system = System(covariance)
        self.amplitudes = np.sqrt(embedding.eigenvalues / embedding.eigenvalues.size).astype(np.float32)
        self.spectrum = fft.fft2(embedding.covariance).real if embedding.cut_off else embedding.eigenvalues
        self.spectrum[0, 0] = 0  # the dual weights add up to 0
        self.spectrum = np.ascontiguousarray(self.spectrum)
        self._single = self.spectrum.astype(np.float32)

    def pair(self, values: FloatArray, scales: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Two independent realisations, without the nodes' own nugget, along a last axis.

        Each has a column of ``values``, and its standard deviation multiplied by one of the ``scales``.
        """
        noise = rng.standard_normal((*self.amplitudes.shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
        noise *= self.amplitudes
        field = self._on_mesh(noise, "forward")
        field.real *= np.float32(scales[0])
        field.imag *= np.float32(scales[1])
        fields = field.view(np.float32).reshape(*self.mesh.shape, 2)

        errors = np.sqrt(self.noise)[:, None] * rng.standard_normal((len(self.noise), 2)) * scales
        misfit = (
            self._with_pilots(values, scales, rng) - interpolated(fields, self.nodes, self.weights) - errors
        )
        mean = self.system.mean(misfit)
        field += self._convolved(self.system.dual(misfit - mean) @ [1, 1j]) + complex(*mean)
        return fields

    def _with_pilots(self, values: FloatArray, scales: FloatArray, rng: np.random.Generator) -> FloatArray:
        """``m + L u``, where the samples fix their part of the white noise u, and m is drawn round its estimate."""
        n, system = self.samples, self.system
        if not (pilots := len(self.noise) - n):
            return values
        white, ones = system.whitened(np.vstack([values, np.zeros((pilots, 2))]))[:n], system.ones[:n]
        mean = (ones @ white + np.sqrt(ones @ ones) * scales * rng.standard_normal(2)) / (ones @ ones)
        own = np.tril(system.root[n:, n:]) @ rng.standard_normal((pilots, 2)) * scales
        return np.vstack([values, mean + system.root[n:, :n] @ (white - ones[:, None] * mean) + own])

    def _convolved(self, dual: np.ndarray) -> np.ndarray:
        """``Σ dual_i C(x − x_i)`` at every node. Large weights cancel, which takes double precision."""
        is_mild = np.abs(dual).max() * self.model.sill < 1e3 * np.sqrt(self.model.gamma(self.mesh.step))
        spikes = np.zeros(self.mesh.shape, dtype=np.complex64 if is_mild else np.complex128)
        np.add.at(spikes.reshape(-1), self.nodes, (dual[:, None] * self.weights).astype(spikes.dtype))
        rows, columns = self.spectrum.shape
        waves = fft.fft(fft.fft(spikes, rows, axis=0), columns, axis=1, overwrite_x=True)
        waves *= self._single if is_mild else self.spectrum
        return self._on_mesh(waves, "backward")

    def _on_mesh(self, waves: np.ndarray, norm: str) -> np.ndarray:
        """The inverse transform, of which only the mesh's corner of the torus is finished."""
        rows, columns = self.mesh.shape
        half = fft.ifft(waves, axis=1, norm=norm, overwrite_x=True)[:, :columns]
        return np.ascontiguousarray(fft.ifft(half, axis=0, norm=norm)[:rows])


def interpolated(fields: FloatArray, nodes: IntArray, weights: FloatArray) -> FloatArray:
    """A pair of fields at the points that have these `Mesh.corners`."""
    return np.einsum("pc,pck->pk", weights, fields.reshape(-1, 2)[nodes])


def _missed(model: Variogram, mesh: Mesh, xy: FloatArray) -> FloatArray:
    """The variance of the field at each point less its interpolation: ``2 Σ w_i γ(x, i) − ΣΣ w_i w_j γ_ij``."""

    def gamma(steps: FloatArray) -> FloatArray:
        return model.between_units(np.linalg.norm(model.isotropic(steps * mesh.step), axis=-1)) - model.nugget

    weights, beyond = mesh.corners(xy)[1], mesh.cells(xy)[1]
    terms = 2 * gamma(_CORNERS - beyond[:, None]) - weights @ gamma(_CORNERS[:, None] - _CORNERS * 1.0)
    return (weights * terms).sum(axis=1)


def _among(covariance: FloatArray, mesh: Mesh, xy: FloatArray) -> FloatArray:
    """The upper triangle of the covariances of the interpolated field at the points.

    The 16 pairs of two points' corners have only 9 different lags, and their weights are products along x and y.
    """
    (rows, columns), (nodes, beyond) = mesh.shape, mesh.cells(xy)
    lags = covariance.take(range(-rows, rows + 1), 0, mode="wrap").take(
        range(-columns, columns + 1), 1, mode="wrap"
    )
    width, table = lags.shape[1], lags.ravel()
    flat, matrix, start = nodes @ [width, 1], np.zeros((len(xy), len(xy))), 0
    while start < len(xy):
        stop = start + max(_CHUNK // (len(xy) - start), 1)
        first = flat[start:stop, None] - flat[start:] + (rows - 1) * width + columns - 1
        across = []
        for own, other in zip(beyond[start:stop].T, beyond[start:].T, strict=True):
            less, more = np.outer(1 - own, other), np.outer(own, 1 - other)
            across.append((less, 1 - less - more, more))
        for i, along_x in enumerate(across[0]):
            line = sum(along_y * table[i * width + j :].take(first) for j, along_y in enumerate(across[1]))
            matrix[start:stop, start:] += along_x * line
        start = stop
    return matrix
