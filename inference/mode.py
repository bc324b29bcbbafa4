"""Finding a mode of a posterior with learned parameters, by damped Fisher scoring."""

from typing import NamedTuple

import numpy as np

from .marginal import LOG_2PI
from .shaped import ShapedMarginal

_DIFFERENCE = 2e-6
#: Where the data leave the signal-to-noise ratio free, its posterior is a plateau of about this deviation.
_PLATEAU = 6.0
_LONGEST_STEP, _MOST_STEPS = 2.0, 80


class Mode(NamedTuple):
    """A local maximum, and the Gaussian that matches the posterior there."""

    point: np.ndarray
    log_density: float
    precision: np.ndarray
    converged: bool = True

    @property
    def log_mass(self) -> float:
        """The evidence that the Gaussian holds."""
        return self.log_density + 0.5 * (len(self.point) * LOG_2PI - np.linalg.slogdet(self.precision)[1])

    def distance(self, point: np.ndarray) -> float:
        """The squared distance of `point`, in standard deviations."""
        return float((point - self.point) @ self.precision @ (point - self.point))


def local_shape(marginal: ShapedMarginal, point: np.ndarray) -> tuple[Mode, np.ndarray]:
    """The density and the Fisher information at `point`, and the gradient."""
    size, sites = len(point), marginal.sites
    sums, log_variance = marginal.evaluate(point + _DIFFERENCE * np.eye(size + 1, size, -1))
    density = marginal.log_density(sums)
    with np.errstate(invalid="ignore", over="ignore"):
        gradient = np.nan_to_num((density[1:] - density[0]) / _DIFFERENCE, posinf=0, neginf=0)
        slopes = np.nan_to_num((log_variance[1:] - log_variance[0]) / _DIFFERENCE, posinf=0, neginf=0)
        # Half expected and half observed information: steadier than either when the model fits badly.
        observed = sites.power * np.exp(log_variance[0].min() - log_variance[0])
        weight = (sites.count + np.nan_to_num(observed * (marginal.freedom / observed.sum()))) / 2
    slopes -= (slopes @ weight / weight.sum())[:, None]  # the scale is integrated out
    precision = (slopes * (weight * marginal.temperature / 2)) @ slopes.T
    if sites.blur is not None:
        precision[:-1, :-1] += marginal.temperature * sites.blur.information
    # The gamma priors bend the density along the ratio by beta_x gamma_x, less what the scale takes up.
    here = sums.take(np.zeros(1, int))
    pull = float(np.exp(marginal.log_betas(here)[0] - here.ratio - marginal.log_rate(here))[0])
    push = float(np.exp(marginal.log_betas(here)[1] - marginal.log_rate(here))[0])
    walls = np.nan_to_num(marginal.shape * (pull * (1 - pull) + push * (1 - push)))
    precision[np.diag_indices(size)] += np.append(np.ones(size - 1), _PLATEAU**-2 + walls)
    precision[np.diag_indices(size)] *= 1 + 1e-12
    return Mode(point, float(density[0]), precision), gradient


def climb(
    marginal: ShapedMarginal, start: np.ndarray, tolerance: float = 0.02, rival: float = -np.inf
) -> Mode:
    """Go uphill until a step gains under `tolerance` nats, or a tiny share of the way to `rival`."""
    point, least = start, tolerance
    for _ in range(_MOST_STEPS):
        mode, gradient = local_shape(marginal, point)
        tolerance = max(least, 0.003 * (rival - mode.log_density))
        curvatures, axes = np.linalg.eigh(mode.precision)
        curvatures, slope = np.maximum(curvatures, 1e-3), axes.T @ gradient
        if slope @ (slope / curvatures) < 2 * tolerance:
            return mode
        damping = 0.0
        while np.linalg.norm(slope / (curvatures + damping)) > _LONGEST_STEP:
            damping = 3 * damping + curvatures[0]
        newton = axes @ (slope / (curvatures + damping))
        trials = point + np.array([newton, 1.8 * newton])
        densities = marginal(trials)
        if densities.max() < mode.log_density + 0.1 * gradient @ newton:
            lengths = np.linalg.norm(newton) * np.array([0.5, 0.15, 0.04, 0.005])
            dampings = curvatures[0] + damping
            damped = [axes @ (slope / (curvatures + dampings * k)) for k in (2, 10, 100, 1000)]
            shorter = [
                step * min(1, n / np.linalg.norm(step)) for step, n in zip(damped, lengths, strict=True)
            ]
            trials = np.concatenate([trials, point + np.array(shorter)])
            densities = np.append(densities, marginal(trials[2:]))
        if densities.max() < mode.log_density + tolerance / 4:
            return mode
        point = trials[densities.argmax()]
    return local_shape(marginal, point)[0]._replace(converged=False)
