"""Fitting the spectrum of a hidden field, which the data see better in some places than in others."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...imaging import Grid

#: The excess of the slope over the number of axes has a Gaussian prior with this mean and deviation.
_SLOPE, _SLOPE_SPREAD = 1.5, 2.0
#: The limits on the knee's logarithm in cycles per sample and on that excess, and those for smooth light.
_BOUNDS, _SMOOTH = ((-5.0, -2.0), (0.0, 8.0)), ((-5.0, -3.0), (2.0, 8.0))
#: Frequencies, and places by how well they are seen, are pooled into so many classes for each factor of e.
_CLASSES = 3


class PowerLaw(NamedTuple):
    """Matérn's spectrum, in proportion to ``(knee^2 + nu^2)^(-(axes + slope) / 2)``."""

    log_level: float
    log_knee: float = -4.0
    slope: float = _SLOPE

    @staticmethod
    def of(variance: float, grid: Grid, axes: int) -> "PowerLaw":
        """The first guess for a field with this `variance`."""
        return PowerLaw(float(np.log(variance / grid.mean(PowerLaw(0.0).at(grid.squared, axes)))))

    def at(self, squared: np.ndarray, axes: int) -> np.ndarray:
        """The power at these `squared` frequencies. Its level is that at a tenth of a cycle per sample."""
        knee = np.exp(2 * self.log_knee)
        return np.exp(self.log_level) * ((squared + knee) / (0.01 + knee)) ** (-(axes + self.slope) / 2)


def _pooled(keys: np.ndarray, counts: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """The total count of each class of equal `keys`, and the means of the `values` there."""
    index = (keys - keys.min()).astype(np.intp).ravel()
    total = np.bincount(index, counts.ravel())
    return [total[total > 0]] + [
        np.bincount(index, (counts * one).ravel())[total > 0] / total[total > 0] for one in values
    ]


def refitted(
    law: PowerLaw,
    grid: Grid,
    axes: int,
    mean: np.ndarray,
    information: np.ndarray,
    seen: np.ndarray,
    smooth: bool = False,
) -> PowerLaw:
    """One step of MacKay's iteration towards the law of the greatest marginal likelihood.

    The law can be held to be `smooth`. `mean` is the field's posterior mean under `law`. The data's precision
    about it is taken to be `information` at each frequency times `seen` at each place, as if the second
    changed slowly.
    """
    squared = np.broadcast_to(grid.squared, grid.half_shape)
    logs = [np.log(np.maximum(one / one.max(), np.finfo(float).eps)) for one in (squared, information, seen)]
    rings = np.rint(2 * _CLASSES * logs[0]) * 100 + np.rint(logs[1])
    counts = grid.multiplicity * (squared > 0)
    counts, squared, information, power = _pooled(
        rings, counts, squared, information, np.abs(grid.forward(mean)) ** 2
    )
    places, seen = _pooled(np.rint(_CLASSES * logs[2]), np.ones(grid.shape), seen)
    signal = np.outer(seen, information * law.at(squared, axes))
    freedom = counts * (places / grid.size @ (signal / (1 + signal)))

    def cost(numbers: np.ndarray) -> float:
        spectrum = PowerLaw(*numbers).at(squared, axes)
        return float(
            freedom @ np.log(spectrum)
            + counts @ (power / spectrum)
            + ((numbers[2] - _SLOPE) / _SLOPE_SPREAD) ** 2
        )

    reach = (law.log_level - 5, law.log_level + 5)
    return PowerLaw(
        *optimize.minimize(
            cost, law, method="L-BFGS-B", bounds=[reach, *(_SMOOTH if smooth else _BOUNDS)]
        ).x.tolist()
    )
