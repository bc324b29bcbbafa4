"""A few hypotheses that stand for the whole posterior over models, parameters and gammas.

Each hypothesis costs a solve. So posterior draws are grouped by the restoration that they lead to, until
the differences within groups are negligible beside the image's posterior variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...imaging import Grid, Observation
from ...imaging.accuracy import Accuracy
from ..fitting.fit import Fit
from .hypothesis import Hypothesis, Wiener, posterior_hypotheses, variances

#: The share of the posterior variance that may be left within groups.
_TOLERANCE = 0.003
#: Grouping compares this many draws, shared among the models, at a sample of this many frequencies. Both
#: keep its cost below that of the solves.
_DRAWS, _FREQUENCIES = 128, 1024
#: On a grid below this size the posterior is wide and draws are cheap, so there are this many times more.
_SMALL_GRID, _MORE_DRAWS = 5000, 4
#: Each draw of a learned blur costs a transfer function, so there are fewer.
_FEWER_DRAWS = 0.25
#: A mode can represent a group, but has next to no weight; a group as light as the second holds only modes.
_MODE_MASS, _LEAST_MASS = 1e-9, 1e-6
#: The samples that all components may span together, and their greatest number. On complete data each costs
#: a filter; otherwise a solve.
_FILTER_BUDGET, _SOLVE_BUDGET = (1 << 23, 48), (1 << 21, 8)
#: Noise with this share of the data's variance is lost in rounding, so that the filter passes the data.
_NO_NOISE = 1e-16
#: Models less probable than this are left out of the average.
NEGLIGIBLE = 0.002


class Component(NamedTuple):
    """One Gaussian of the image's posterior."""

    weight: float
    wiener: Wiener
    #: What the draws that it stands for add to its variance, averaged over pixels.
    spread: float = 0.0
    #: The variance of noise that is left in the image.
    left: float = 0.0

    def untouched(self, grid: Grid) -> "Component":
        """Without blur: the same data, with their noise left in the image and counted in its error bars."""
        data = self.wiener.data
        return Component(
            self.weight,
            Wiener(self.wiener.transfer, data, _NO_NOISE * data),
            left=grid.mean(self.wiener.noise),
        )


def sampled_spectra(hypotheses: list[Hypothesis], points: np.ndarray, index: np.ndarray) -> list[np.ndarray]:
    """The variances of image and noise at some frequencies, a row for each of one candidate's hypotheses."""
    candidate = hypotheses[0].candidate
    if not candidate.parameters.size:
        logs = [log.ravel()[index] for log in candidate.on_grid({})]
    elif candidate.pointwise:
        logs = list(candidate.at(candidate.grid.nu_at(index), points))
    else:
        logs = list(
            np.swapaxes(
                [[log.ravel()[index] for log in candidate.on_grid(h.values)] for h in hypotheses], 0, 1
            )
        )
    gammas = np.array([(h.log_gamma_x, h.log_gamma_e) for h in hypotheses])
    return variances(logs[0] - gammas[:, :1], logs[1] - gammas[:, 1:])


def _sampled(hypotheses: list[Hypothesis], points: np.ndarray, index: np.ndarray) -> Wiener:
    """Those variances with the transfer function."""
    candidate, (image, noise) = hypotheses[0].candidate, sampled_spectra(hypotheses, points, index)
    blurs = hypotheses if candidate.blur.priors else hypotheses[:1]
    transfer = np.array([candidate.transfer(h.values).flat[index] for h in blurs], dtype=complex)
    return Wiener(np.broadcast_to(transfer, image.shape), image, noise)


def _scatter(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (features - np.average(features, axis=0, weights=weights)) * np.sqrt(weights)[:, None]


def _groups(features: np.ndarray, weights: np.ndarray, allowed: float, most: int) -> list[np.ndarray]:
    """Split the most scattered group along its main direction, until the scatter is small."""
    groups = [np.arange(len(weights))]
    while len(groups) < most:
        scatters = [_scatter(features[group], weights[group]) for group in groups]
        sizes = [np.sum(scatter**2) for scatter in scatters]
        if sum(sizes) <= allowed:
            break
        worst = int(np.argmax(sizes))
        side = np.linalg.eigh(scatters[worst] @ scatters[worst].T)[1][:, -1] > 0
        groups[worst : worst + 1] = [groups[worst][side], groups[worst][~side]]
    return groups


def components(
    fits: Sequence[Fit],
    probabilities: np.ndarray,
    observation: Observation,
    rng: np.random.Generator,
    accuracy: Accuracy,
) -> list[Component]:
    """The Gaussians of the image's posterior, heaviest first."""
    grid = observation.grid
    stored = np.arange(int(observation.standardized), np.prod(grid.half_shape))
    index = (
        stored if len(stored) <= _FREQUENCIES else np.sort(rng.choice(stored, _FREQUENCIES, replace=False))
    )
    share = grid.multiplicity.flat[index] / grid.multiplicity.flat[index].sum()
    hypotheses, spectra, masses = [], [], []
    for fit, probability in zip(fits, probabilities, strict=True):
        if probability > NEGLIGIBLE * probabilities.max():
            times = (
                _MORE_DRAWS if grid.size < _SMALL_GRID else _FEWER_DRAWS if fit.candidate.blur.priors else 1
            )
            size = int(np.ceil(probability * _DRAWS * times))
            drawn, points = posterior_hypotheses(fit, size, rng)
            hypotheses += drawn
            spectra.append(_sampled(drawn, points, index))
            masses += [_MODE_MASS] + [probability / size] * size
    sampled, weights = (
        Wiener(*map(np.concatenate, zip(*spectra, strict=True))),
        np.array(masses) / sum(masses),
    )
    power = sampled.data
    means = sampled.gain * np.sqrt(share * (weights @ power))
    means, variance = np.hstack([means.real, means.imag]), sampled.variance @ share
    features = np.column_stack([means, np.sqrt(variance)])
    complete = grid.shape == observation.values.shape and not observation.missing.any()
    samples, limit = _FILTER_BUDGET if complete else _SOLVE_BUDGET
    most = min(max(samples // grid.size, 2), limit, accuracy.filters)
    found = []
    for group in _groups(features, weights, _TOLERANCE * (weights @ variance), most):
        mass = weights[group].sum()
        centre = weights[group] @ features[group] / mass
        chosen = group[np.sum((features[group] - centre) ** 2, axis=1).argmin()]
        wiener = hypotheses[chosen].wiener()
        # Scaling both variances to the group's level leaves the mean as it is.
        factor = weights[group] @ np.median(power[group] / power[chosen], axis=1) / mass
        spread = np.sum(_scatter(means[group], weights[group]) ** 2) / mass
        spread += max(weights[group] @ variance[group] / mass - factor * variance[chosen], 0.0)
        if mass > _LEAST_MASS:
            found.append(
                Component(mass, Wiener(wiener.transfer, wiener.image * factor, wiener.noise * factor), spread)
            )
    return sorted(found, key=lambda component: -component.weight)
