"""Clearing the noise from a fitted kernel, without losing the light of its wings."""

import numpy as np
from scipy import ndimage, optimize, special

#: A ring's mean, and a detail, count from this many deviations. Details are many, and so need more.
_RING, _DETAIL = 3.0, 4.0
#: Where the kernel is this many deviations high, its samples are kept as they are.
_PLAIN = 10.0
#: The wings begin so many widths from the middle: the first from which their misfit has this chance.
_WINGS, _CHANCE = (0.6, 1.0, 1.5, 2.2), 0.01
#: Far out they fall as a power of the radius between these: that of an aperture's edge, and a Gaussian's.
_POWERS = (3.0, 100.0)
#: The first bright ring of an aperture lies within this many widths.
_FIRST_BRIGHT = 2.0
#: A ring is not expected to follow their formula to better than this share of its light.
_ROUGH = 0.01


def _rings(radii: np.ndarray, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The radius, the mean and that mean's precision, for rings that widen outwards."""
    rings = np.rint(8 * np.log1p(radii / 0.6)).astype(int).ravel()
    total = np.bincount(rings, weights.ravel())
    sums = (np.bincount(rings, (weights * one).ravel())[total > 0] for one in (radii, values))
    return *(one / total[total > 0] for one in sums), total[total > 0]


def _standing(values: np.ndarray, weights: np.ndarray, deviations: float) -> np.ndarray:
    """What stands out by so many `deviations`. Each wider mean takes what narrower ones could not tell."""
    found = np.zeros(values.shape)
    for side in 1, 3, 7:
        summed, total = (
            ndimage.uniform_filter(one, side, mode="constant") * side**values.ndim
            for one in (weights * (values - found), weights)
        )
        seen = (summed**2 > deviations**2 * total) & (total > 1e-9 * total.max())
        found += np.divide(summed, total, out=np.zeros(total.shape), where=seen)
    return found


def significant(values: np.ndarray, weights: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The rings and details of `values` that stand above their noise, whose precisions are the `weights`."""
    middles, means, precisions = _rings(radii, values, weights)
    rings = np.interp(radii, middles, _standing(means, precisions, _RING))
    return rings + _standing(values - rings, weights, _DETAIL)


def _fitted(radii: np.ndarray, values: np.ndarray, weights: np.ndarray) -> optimize.OptimizeResult:
    """A level, and the numbers of a Moffat profile on it."""
    _, means, precisions = _rings(radii, values, weights)
    deviations = np.sqrt(1 / precisions + (_ROUGH * means) ** 2)

    def misfit(numbers: np.ndarray) -> np.ndarray:
        rings = _rings(radii, _moffat(radii, *numbers[1:]), weights)[1]
        # The background was measured further out, about as well as these samples could.
        return np.append(
            (rings + numbers[0] - means) / deviations, numbers[0] * np.sqrt(precisions.sum()) / 2
        )

    bounds = [-np.inf, 0.0, 0.1, 1 / _POWERS[1]], [np.inf, 10.0, 1.5, 1 / _POWERS[0]]
    return optimize.least_squares(misfit, [0.0, 1.0, 0.4, 0.2], bounds=bounds, x_scale="jac", max_nfev=40)


def _diffracted(radii: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The same numbers if the wings have a dark ring. Then an aperture made them, which sets their power."""
    far = (radii > 1) & (weights > 1e-9 * weights.max())
    if not far.any():
        return None
    middles, means, precisions = _rings(radii[far], values[far], weights[far])
    rises = (means - means[:, None]) / np.sqrt(1 / precisions + 1 / precisions[:, None])
    if np.triu(rises)[:, middles < _FIRST_BRIGHT].max(initial=0.0) < _RING:
        return None
    shape = 0.1, 1 / _POWERS[0]
    far &= radii > middles[np.triu(rises).max(axis=1).argmax()]
    # Over several rings their light is that of the power law, whatever their phase.
    design = np.column_stack([np.ones(far.sum()), _moffat(radii[far], 1.0, *shape)])
    normal = (design.T * weights[far] * radii[far] ** 2) @ design
    target = design.T @ (weights * radii**2 * values)[far]
    level, height = np.linalg.lstsq(normal + np.diag([normal[0, 0] / 4, 0]), target)[0]
    return np.array([level, max(height, 0.0), *shape])


def _formula(radii: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The background's level and the Moffat profile of the wings, from as far in as one fits them."""
    if (numbers := _diffracted(radii, values, weights)) is not None:
        return numbers
    numbers = np.array([0.0, 0.0, 1.0, 1.0])
    for start in _WINGS:
        if radii.max() < 2 * start:
            break
        fit = _fitted(*(one[radii > start] for one in (radii, values, weights)))
        numbers = fit.x
        if special.chdtrc(max(len(fit.fun) - len(numbers), 1), 2 * fit.cost) > _CHANCE:
            break
    return numbers


def _moffat(radii: np.ndarray, height: float, sigma: float, slowness: float) -> np.ndarray:
    """A Gaussian near the middle, which far out falls as the radius to the power ``-1 / slowness``."""
    return np.asarray(height * (1 + slowness * (radii / sigma) ** 2) ** (-0.5 / slowness))


def cleared(kernel: np.ndarray, weights: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A `kernel` with a peak near 1, without its noise and its background. The `radii` are in its widths.

    Its wings follow a Moffat profile, except where the data show otherwise. A stack's have no such form, so
    the profile gives only the background, in the plane of the focus.
    """
    focus = (len(kernel) // 2,) * (kernel.ndim - 2)
    level, *numbers = _formula(radii[focus], kernel[focus], weights[focus])
    base = 0.0 if focus else _moffat(radii, *numbers).clip(max=1)
    found = base + significant(kernel - level - base, weights, radii)
    return np.where(found**2 * weights > _PLAIN**2, kernel - level, found).clip(0)
