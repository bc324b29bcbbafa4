"""The evidence under the exact likelihood of a small image with open edges or missing pixels.

The fit to the periodogram only says where to look. With fixed shapes, one eigendecomposition makes the exact
likelihood diagonal, and quadrature follows as for periodic data. With learned shapes, draws from the fit are
weighted by the exact likelihood, at one Cholesky factorisation each.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from ..imaging import Observation
from ..imaging.wording import either
from ..inference import Fit
from ..inference.fitting.mixture import Student, importance_sample
from ..inference.fitting.ratio import integrate
from ..inference.fitting.weighted_points import Proposal, WeightedPoints, log_sum_exp
from ..inference.image.hypothesis import Hypothesis, best_spectra
from ..inference.likelihood.lattice import LatticeMarginal
from ..inference.likelihood.marginal import Marginal, Sums
from ..inference.likelihood.window import Window
from .estimate import Estimate
from .quadrature import FEW_DRAWS

#: The most observed pixels. Time grows as their cube, and memory as their square: to about 1 GB here.
MOST_PIXELS = 4096
#: Draws come in rounds of this many, until they are worth so many independent ones or the rounds run out.
_BATCH, _WANTED, _ROUNDS = 128, 100, 8
#: Weights are flattened until this many draws for each coordinate have a say in the next round's proposal.
_PER_COORDINATE, _FLATTER = 4, 0.7
#: An eigenvalue that is a share of 1 is known to about this much.
_ROUNDING = 1e-15


def window_of(observation: Observation | None) -> Window | None:
    """What the exact evidence works on; None if the periodogram's likelihood is exact already."""
    instead = either("use method='quadrature'", "use --method quadrature")
    if observation is None:
        raise ValueError("the exact evidence is for a single image: for several, " + instead)
    if observation.grid.shape == observation.values.shape and not observation.missing.any():
        return None
    if (size := int(np.sum(~observation.missing))) > MOST_PIXELS:
        raise ValueError(
            f"the exact evidence is for at most {MOST_PIXELS} observed pixels, such as 64 x 64, but there are"
            f" {size}: crop the image, or " + instead
        )
    return Window(observation)


def _fixed(fit: Fit, lattice: LatticeMarginal, window: Window) -> tuple[Marginal, WeightedPoints]:
    at = Hypothesis.at(fit.candidate, lattice, fit.best)
    spectra = at.wiener()
    share, squares, log_det = window.diagonalised(spectra.signal, spectra.noise)
    of_image, of_noise = (np.log(np.maximum(one, _ROUNDING)) for one in (share, 1 - share))
    marginal = lattice.on_coordinates(of_image + at.log_gamma_x, of_noise + at.log_gamma_e, squares, log_det)
    return marginal, integrate(marginal)


def _exact_sums(fit: Fit, window: Window, points: np.ndarray) -> Sums:
    """The fit's sums at these points, with the two that hold the data made exact."""
    sums, candidate = fit.weigh(points)[0], fit.candidate
    found = np.full((2, len(points)), np.inf)
    for k in np.flatnonzero(np.isfinite(sums.ratio + sums.log_prior + sums.log_det)):
        values = candidate.parameters.at(points[k])
        variance = Hypothesis(candidate, values, -sums.ratio[k], 0.0).wiener().data
        found[:, k] = window.sums(variance)
    return sums._replace(log_det=found[0], log_quad=found[1])


def _matched(posterior: WeightedPoints) -> Student:
    """A proposal with the points' moments."""
    while posterior.effective_size < min(_PER_COORDINATE * posterior.points.shape[1], _BATCH / 4):
        posterior = replace(
            posterior, log_weights=_FLATTER * np.nan_to_num(posterior.log_weights, neginf=-1e9)
        )
    covariance = np.atleast_2d(np.cov(posterior.points.T, aweights=posterior.weights))
    return Student.around(posterior.weights @ posterior.points, np.linalg.pinv(covariance, hermitian=True))


def _learned(fit: Fit, window: Window, rng: np.random.Generator) -> tuple[Marginal, WeightedPoints]:
    """Importance sampling that adapts: each round draws from a proposal fitted to the rounds before."""
    marginal = copy.copy(fit.marginal)
    marginal.freedom = window.freedom
    proposals: list[Proposal] = [fit.proposal]
    draws, sums = [], []
    while True:
        draws.append(proposals[-1].draw(_BATCH, rng))
        sums.append(_exact_sums(fit, window, draws[-1]))
        points, joined = np.concatenate(draws), Sums.join(sums)
        log_proposal = log_sum_exp(np.transpose([one.log_prob(points) for one in proposals]))
        log_ratios = marginal.log_density(joined) - log_proposal + math.log(len(proposals))
        posterior = importance_sample(points, joined, log_ratios)
        if posterior.effective_size >= _WANTED or len(proposals) == _ROUNDS:
            return marginal, posterior
        # Every other round returns to the fit's mixture, which alone knows of several modes.
        proposals.append(_matched(posterior) if len(proposals) % 2 else fit.proposal)


def exact(fit: Fit, window: Window, rng: np.random.Generator) -> Estimate:
    """The evidence of the observed pixels."""
    lattice = fit.lattice
    marginal, posterior = _learned(fit, window, rng) if lattice is None else _fixed(fit, lattice, window)
    resolved = window.resolves(best_spectra(fit).data)
    return Estimate(
        posterior.log_evidence,
        posterior.error if resolved else np.nan,
        flags=("few draws",) * (fit.sampled and posterior.effective_size < FEW_DRAWS)
        + ("unresolved",) * (not resolved),
        exact=(marginal, posterior),
    )
