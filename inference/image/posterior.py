"""The posterior of the image: a mixture of Gaussians, each exact with open edges and missing pixels."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...imaging import Observation
from ...imaging.accuracy import FULL, Accuracy
from ...imaging.finding import Finding, messages
from ...imaging.progress import Progress
from ...imaging.strips import in_strips
from .averaging import Component
from .completion import DRAW_TOLERANCE, Completion, least_variance
from .hypothesis import Wiener

#: With up to this many hidden samples, their effect on the variance comes from dense algebra.
_DENSE = 2000
#: Dense algebra filters a field for each hidden sample and component: at most this many samples in all, and
#: this many at once, which bounds its time and its memory.
_DENSE_BUDGET, _DENSE_BATCH = 2e8, 1 << 21
#: Otherwise draws span about this many samples.
_DRAW_BUDGET = 1 << 22
#: The noise level counts as open if these posterior quantiles of it differ by more than this factor.
_NOISE_QUANTILES, _OPEN_FACTOR = (0.2, 0.8), 2
#: The solver's floor is worth a warning once it covers this share of the frequencies.
_FLOORED_SHARE = 0.01
#: Without a solve only the FFT's rounding matters, so the floor can be this much lower.
_LOWER_FLOOR = 1e-6
#: A blur that passes under this share of its peak at frequency 0 removes the mean, which stays unrestored.
_NO_MEAN = 0.1
#: A prior with this many times the noise's variance is flat to within rounding.
_FLAT_PRIOR = 1e30
#: The mean is solved for to a tenth of a posterior deviation; on a small grid, digits are free.
_MEAN_TOLERANCE, _SMALL_GRID, _SMALL_GRID_TOLERANCE = 1e-2, 10_000, 1e-10
#: `on_grid` only gives other solvers a start, so a few pixels may be a posterior deviation off.
_START_TOLERANCE = 3.0


def removes_mean(transfer: np.ndarray) -> bool:
    """Whether a level in the data cannot have come from the scene."""
    return bool(abs(transfer.flat[0].real) < _NO_MEAN * np.abs(transfer).max())


def _joined(
    mean: np.ndarray, squares: np.ndarray, image: np.ndarray, offset: float, weight: float, total: float
) -> tuple[np.ndarray, np.ndarray]:
    """Welford's mean and sum of squares, once another image has brought the weights to this `total`."""
    step = image + offset - mean
    return mean + step * (weight / total), squares + step**2 * (weight * (1 - weight / total))


class ImagePosterior:
    """Mean, variance and draws, in the data's units and on the data's frame."""

    def __init__(
        self, observation: Observation, components: list[Component], accuracy: Accuracy = FULL
    ) -> None:
        self.accuracy = accuracy
        self.observation, self.components, self.grid = observation, components, observation.grid
        self.weights = np.array([component.weight for component in components])
        self.weights /= self.weights.sum()
        self._complete = self.grid.shape == observation.values.shape and not observation.missing.any()
        #: The largest error that a solve was left with, as a share of the posterior variance.
        self.solver_error = 0.0
        self._between: np.ndarray | None = None
        self._start: np.ndarray | None = None

    def caveats(self) -> list[str]:
        """The messages of the `findings`."""
        return messages(self.findings())

    def findings(self) -> list[Finding]:
        """What a user of the mean and the noise level must know."""
        found = []
        low, high = map(self.noise_std, _NOISE_QUANTILES)
        if high > _OPEN_FACTOR * low:
            words = f"the data leave the noise level open: noise_std may be {low:.3g} or {high:.3g}"
            found.append(Finding("noise_level_open", words, low=low, high=high))
        if not self._complete:
            variance = self.components[0].wiener.data
            if np.mean(variance < least_variance(self.observation, variance)) > _FLOORED_SHARE:
                words = "the data's spectrum spans over the solver's 130 dB: what lies below counts as noise"
                found.append(Finding("dynamic_range", words))
        return found

    def _filters(self, wiener: Wiener) -> tuple[Wiener, float]:
        """The spectra as they are used, and what the data's offset becomes in the image."""
        image, variance = wiener.image, wiener.data
        # Even where nothing is solved for, rounding errors must not be amplified as if they were image.
        floor = least_variance(self.observation, variance) * (_LOWER_FLOOR if self._complete else 1.0)
        noise = wiener.noise + np.maximum(floor - variance, 0.0) if variance.min() < floor else wiener.noise
        passed = float(wiener.transfer.flat[0].real)
        if not self.observation.standardized or removes_mean(wiener.transfer):
            return Wiener(wiener.transfer, image, noise), 0.0
        image = image.copy()
        image.flat[0] = _FLAT_PRIOR * noise.flat[0] / passed**2  # a flat prior on the mean
        return Wiener(wiener.transfer, image, noise), self.observation.offset / passed

    def _each(self, wanted: Iterable[bool]) -> Iterator[tuple[int, Wiener, float, Completion]]:
        for i, use in enumerate(wanted):
            if use:
                wiener, offset = self._filters(self.components[i].wiener) if i else self._heaviest
                completion = Completion(self.observation, wiener.data, self.accuracy)
                yield i, wiener, offset, completion
                self.solver_error = max(self.solver_error, completion.worst_error)

    def mean(self) -> np.ndarray:
        """The posterior mean."""
        frame, scale, field = self.observation.frame, self.observation.scale, None
        tolerance = _MEAN_TOLERANCE if self.grid.size > _SMALL_GRID else _SMALL_GRID_TOLERANCE
        (mean, squares), seen = np.broadcast_to(0.0, (2, *self.observation.values.shape)), 0.0
        for i, wiener, offset, completion in self._each(self.weights > 0):
            field = self._started(None if i else completion) if field is None else field
            field = completion.mean(field, tolerance=tolerance)
            seen += self.weights[i]
            image = self.grid.filter(field, wiener.gain)[frame]
            mean, squares = in_strips(_joined, mean, squares, image, offset / scale, self.weights[i], seen)
        self._between = squares
        return mean * scale

    @cached_property
    def _heaviest(self) -> tuple[Wiener, float]:
        return self._filters(self.components[0].wiener)

    @property
    def leading(self) -> Wiener:
        """The heaviest component's spectra, as they are used."""
        return self._heaviest[0]

    def _started(self, completion: Completion | None = None) -> np.ndarray:
        """The data on the grid, roughly completed under the heaviest component. That is solved for once."""
        field = np.full(self.grid.shape, np.nan)
        field[self.observation.frame] = self.observation.values
        hidden = np.isnan(field)
        if self._start is None:
            completion = completion or Completion(self.observation, self.leading.data, self.accuracy)
            self._start = completion.unchecked_mean(_START_TOLERANCE)[hidden]
        field[hidden] = self._start
        return field

    def image_on_grid(self) -> np.ndarray:
        """The heaviest component's mean image on the whole grid, over ``scale``."""
        image = self.grid.filter(self._started(), self.leading.gain)
        image += self._heaviest[1] / self.observation.scale
        return image

    def noise_on_grid(self, response: np.ndarray | float = 1.0) -> np.ndarray:
        """What that leaves of the data, passed through a filter with this `response`."""
        return self.grid.filter(self._started(), self.leading.noise_share * response)

    def on_grid(self) -> tuple[Wiener, np.ndarray, np.ndarray]:
        """`leading`, `image_on_grid` and `noise_on_grid`."""
        return self.leading, self.image_on_grid(), self.noise_on_grid()

    def noise_std(self, level: float = 0.5) -> float:
        """A posterior quantile of the noise's standard deviation in one pixel."""
        variances = np.array([self.grid.mean(c.wiener.noise) + c.left for c in self.components])
        order = np.argsort(variances)
        middle = order[np.searchsorted(np.cumsum(self.weights[order]), level)]
        return float(np.sqrt(variances[middle])) * self.observation.scale

    def _dense_variance(self) -> np.ndarray:
        """What the hidden samples add to each pixel's variance, exactly."""
        total = np.zeros(self.grid.shape)
        for i, wiener, _, completion in self._each(self.weights > 0):
            for rows in np.array_split(
                completion.square_root(), 1 + completion.size * self.grid.size // _DENSE_BATCH
            ):
                total += self.weights[i] * np.sum(
                    self.grid.filter(completion.scatter(rows), wiener.gain) ** 2, axis=0
                )
        return total[self.observation.frame]

    def _sampled_variance(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """The same from draws, pooled along the stretches of each edge where it is constant."""
        accuracy = self.accuracy
        draws = int(np.clip(_DRAW_BUDGET // (self.grid.size * accuracy.peers), *accuracy.edge_draws))
        counts = np.diff(np.rint(np.cumsum(np.append(0, self.weights)) * draws)).astype(int)
        total = np.zeros(self.observation.values.shape)
        solvers = ((w.gain, c) for i, w, _, c in self._each(counts > 0) for _ in range(counts[i]))
        for (gain, completion), _ in zip(solvers, progress(range(draws)), strict=True):
            hidden = completion.deviation(rng.standard_normal(self.grid.shape), DRAW_TOLERANCE)
            total += self.grid.filter(hidden, gain)[self.observation.frame] ** 2 / draws
        reach = np.maximum(np.subtract(self.grid.shape, total.shape), accuracy.edge_reach).tolist()
        clear = ~ndimage.maximum_filter(self.observation.missing, [2 * r + 1 for r in reach], mode="wrap")
        for axis, width in enumerate(reach):
            lines, calm = (
                np.moveaxis(total, axis, 0)[width:-width],
                np.moveaxis(clear, axis, 0)[width:-width],
            )
            np.copyto(lines, np.sum(lines * calm, axis=0) / np.maximum(calm.sum(axis=0), 1), where=calm)
        return total

    def std(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """Each pixel's posterior standard deviation."""
        if self._between is None:
            self.mean()
        within = [
            self.grid.mean(self._filters(c.wiener)[0].variance) + c.spread + c.left for c in self.components
        ]
        variance = self._between + self.weights @ within
        hidden = self.grid.size - np.count_nonzero(~self.observation.missing)
        if hidden:
            work = hidden * self.grid.size * len(self.components) * self.accuracy.peers
            dense = hidden <= _DENSE and work < _DENSE_BUDGET
            variance += self._dense_variance() if dense else self._sampled_variance(rng, progress)
        return np.sqrt(variance) * self.observation.scale

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, along a new first axis."""
        draws = np.empty((size, *self.observation.values.shape))
        owner = rng.choice(len(self.weights), size, p=self.weights)
        for i, wiener, offset, completion in self._each(np.isin(np.arange(len(self.weights)), owner)):
            gain, deviation = wiener.gain, np.sqrt(wiener.variance + self.components[i].left)
            centre = completion.mean()
            for k in np.flatnonzero(owner == i):
                field = completion.mean(centre, rng.standard_normal(self.grid.shape))
                image = self.grid.filter(field, gain) + self.grid.filter(
                    rng.standard_normal(self.grid.shape), deviation
                )
                draws[k] = image[self.observation.frame] * self.observation.scale + offset
        return draws

    def residual(self) -> np.ndarray:
        """The noise's posterior mean: the data less the blurred restoration, NaN where they are missing."""
        total = np.zeros(self.observation.values.shape)
        for i, wiener, _, completion in self._each(self.weights > 0):
            total += (
                self.weights[i]
                * self.grid.filter(completion.mean(), wiener.noise_share)[self.observation.frame]
            )
        return np.where(self.observation.missing, np.nan, total * self.observation.scale)
