"""How well the data tell the sources' numbers, from each source's blurred stamp.

These matrices only steer the search and give the table's errors. They take the blur as one convolution, cut
to a stamp, and the extended light as stationary around each source.
"""

from functools import cached_property

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import linalg

from ...models.fields import PointsField
from ..priors.envelope import EnvelopeSolution
from ..solvers import Matrix

#: A source's errors allow for this many of its nearest neighbours.
_NEIGHBOURS = 7
#: The longest step in a position and a variance, over those of the blur.
_STRIDE = 0.3


class Precision:
    """Of the `sources` of a `field`, beside its `light`."""

    def __init__(self, field: PointsField, sources: np.ndarray, light: EnvelopeSolution) -> None:
        self.field, self.sources, self.light = field, sources, light

    @cached_property
    def _columns(self) -> np.ndarray:
        """The change of the data with each number of each source, in deviations of their noise."""
        problem, field, box = self.light.problem, self.field, self.field.stamps.box
        data, likelihood = problem.first, problem.likelihood
        whitening, weights = np.sqrt(likelihood.information), np.sqrt(np.abs(likelihood.coverage))
        if problem.is_one_convolution:
            whitening = whitening * np.exp(1j * np.angle(data.wiener.transfer))
            weights = data.likelihood.weights * np.sqrt(data.noise_level)
        kernel = problem.grid.lags(whitening).flat[field.stamps.indices(np.zeros((1, box.ndim), np.intp))]
        slopes = field.slopes(self.sources).reshape(*self.sources.shape, *box.shape)
        blurred = box.filter(slopes, box.transfer(kernel.reshape(box.shape)))
        return blurred * weights.flat[field.indices].reshape(-1, 1, *box.shape)

    def _matrix(self, columns: np.ndarray) -> sparse.csr_array:
        indices, size = np.repeat(self.field.indices, self.sources.shape[1], axis=0), self.sources.size
        rows = sparse.csr_array(
            (columns.ravel(), indices.ravel(), np.arange(size + 1) * indices.shape[1]),
            (size, self.field.grid.size),
        )
        return rows @ rows.T + sparse.diags_array(self.field.spreads.ravel() ** -2)

    @cached_property
    def _marginal(self) -> sparse.csr_array:
        """The precision if the light is unknown: each column loses what the light could have done instead."""
        grid, box, light = self.field.grid, self.field.stamps.box, self.light
        signal = np.array(light.field.spectrum * light.likelihood.information)
        # What a stamp takes for its mean is a band of low frequencies.
        nu = tuple(np.where(box.squared > 0, one, 0.4 / n) for one, n in zip(box.nu, box.shape, strict=True))
        seen = light.seen[tuple((self.field.anchors % grid.shape).T)].reshape(-1, *[1] * (1 + box.ndim))
        return self._matrix(box.filter(self._columns, (1 + seen * grid.nearest(signal, nu)) ** -0.5))

    def solver(self, gradient: np.ndarray) -> Matrix:
        """Applies the covariance, damped so that this `gradient` takes no source far in one step."""
        if not self.sources.size:
            return lambda gradient: gradient
        far = np.concatenate([[np.inf], np.sqrt(self.field.stamps.variances), [1.0]]) * _STRIDE
        matrix = self._matrix(self._columns) + sparse.diags_array((np.abs(gradient) / far).ravel())
        scale = sparse.diags_array(matrix.diagonal() ** -0.5)
        factors = linalg.splu((scale @ matrix @ scale + 1e-9 * sparse.eye_array(self.sources.size)).tocsc())
        return lambda gradient: (scale @ factors.solve(scale @ gradient.ravel())).reshape(gradient.shape)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Each source's number, and those of the nearest others."""
        places = self.sources[:, 1:-1] / np.sqrt(self.field.stamps.variances)
        return spatial.KDTree(places).query(places, np.arange(min(_NEIGHBOURS + 1, len(places))) + 1)[1]

    def errors(self, widths: bool = False) -> np.ndarray:
        """The deviation of each source's flux and position, and of its width if `widths` are unknown."""
        count, kept = len(self.sources), self.sources.shape[1] - (not widths)
        if not count:
            return np.zeros((0, kept))
        near = (self.neighbours[:, :, None] * self.sources.shape[1] + np.arange(kept)).reshape(count, -1)
        rows, columns = (one.ravel() for one in np.broadcast_arrays(near[:, :, None], near[:, None]))
        blocks = self._marginal[rows, columns].reshape(count, near.shape[1], -1)
        scale = np.sqrt(np.einsum("kii->ki", blocks))
        inverse = np.linalg.inv(blocks / scale[:, None] / scale[:, :, None] + 1e-9 * np.eye(near.shape[1]))
        return (np.sqrt(np.einsum("kii->ki", inverse)) / scale)[:, :kept]
