"""Drawing image and noise given their weights, when the data leave out the padding or missing pixels.

A draw from the prior is corrected by what it misses of the observed pixels, which takes a solve with their
covariance. The inverse of the whole grid's covariance, as the weights would make it if they varied slowly,
preconditions that.
"""

import numpy as np

from ....imaging import Grid
from .rotation import Both, Rotation, Solve, solved, weighed

#: A pixel with less weight than this would slow the solve, and far less would break it. Other draws move it.
_HELD = 0.02


class Window:
    """The observed `values` on a grid, NaN elsewhere, for each replicate. Their mean may be unknown."""

    def __init__(self, grid: Grid, values: np.ndarray, unknown_mean: bool) -> None:
        self.grid, self.unknown_mean = grid, unknown_mean
        self.mask, self.values = (~np.isnan(values)).astype(values.dtype), np.nan_to_num(values)
        self.complete = bool(self.mask.all())
        self._shares = self.mask / self.mask.sum(axis=grid.axes, keepdims=True)

    def mean(self, images: np.ndarray) -> np.ndarray:
        """The average over the observed pixels."""
        return np.sum(images * self._shares, axis=self.grid.axes, keepdims=True)

    def seen(self, images: np.ndarray) -> np.ndarray:
        """The part of the images that the data bear on."""
        return (images - self.mean(images) if self.unknown_mean else images) * self.mask

    def draw(
        self, rotation: Rotation, weights: Both, normals: Both, now: Both = (0.0, 0.0)
    ) -> tuple[np.ndarray, np.ndarray, Solve]:
        """The spectra of the completed data and of the null part.

        Outliers among the observed pixels stay as they are `now`.
        """
        grid, root, filters = self.grid, np.exp(rotation.log_root), (rotation.a.conj(), rotation.b)
        pixels, variances, weights = list(normals), [None, None], list(weights)
        for k, w in enumerate(weights):
            if w is not None:
                held = (w < _HELD) & (self.mask > 0)
                pixels[k] = np.where(held, now[k], normals[k] / np.sqrt(w))
                variances[k], weights[k] = ~held / w, np.where(held, 1, w)

        def data() -> np.ndarray:
            sides = zip(filters, pixels, strict=True)
            return grid.inverse(root * sum(one.conj() * grid.forward(field) for one, field in sides))

        def through(gains: Both, between: Both, images: np.ndarray) -> np.ndarray:
            return self.seen(grid.inverse(weighed(grid, gains, between, grid.forward(images))))

        loud, quiet = [one * root for one in filters], [one / root for one in filters]
        pull, solve = solved(
            lambda images: through(loud, variances, images),
            lambda images: through(quiet, weights, images),
            self.seen(self.values - data()),
            grid,
            4 + 4 * sum(w is not None for w in weights),
        )
        pull = grid.forward(pull)
        for k, (one, variance) in enumerate(zip(loud, variances, strict=True)):
            pixels[k] = pixels[k] + grid.inverse(one * pull) * (1 if variance is None else variance)
        completed = data()
        completed += self.seen(self.values - completed)
        return grid.forward(completed), rotation.null(grid, pixels), solve
