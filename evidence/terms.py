"""The pointwise log likelihood in a form that can be saved.

It is a smooth function of a few parameters, so its table over draws and observations has a low rank.
"""

from typing import NamedTuple

import numpy as np

from .pointwise import Pointwise

#: What the factors miss holds at most this share of the table's variance, and so of ``p_loo``.
_MISSED = 1e-5
#: Factors are found this many at a time.
_STEP = 8


class Terms(NamedTuple):
    """``log p(observation | draw) = mean + scores @ loadings``, and the observations; see `Pointwise`."""

    #: The draws of each chain that are used.
    kept: np.ndarray
    #: (chain, draw, factor) and (factor, observation).
    scores: np.ndarray
    loadings: np.ndarray
    mean: np.ndarray
    observed: np.ndarray
    radius: np.ndarray
    freedom: np.ndarray

    def log_likelihood(self) -> np.ndarray:
        """By chain, draw and observation."""
        return self.mean + self.scores.astype(float) @ self.loadings.astype(float)


def terms_of(pointwise: Pointwise) -> Terms | None:
    """None if some draw has no finite likelihood."""
    left = pointwise.log_likelihood().reshape(-1, pointwise.shape[2])
    if not np.abs(left).max() < np.finfo(np.float32).max / left.size:
        return None
    mean, rng = left.mean(axis=0), np.random.default_rng(0)
    left -= mean
    allowed, scores, loadings = _MISSED * np.vdot(left, left), list[np.ndarray](), []
    while not scores or np.vdot(left, left) > allowed:
        # One step of the power method, from random directions (Halko et al., SIAM Review 2011).
        axes = np.linalg.qr(left @ (left.T @ rng.standard_normal((len(left), _STEP))))[0]
        scores.append(axes)
        loadings.append(axes.T @ left)
        left -= axes @ loadings[-1]
    factors = np.hstack(scores).reshape(*pointwise.shape[:2], -1), np.vstack(loadings)
    return Terms(
        pointwise.kept,
        factors[0].astype(np.float32),
        factors[1].astype(np.float32),
        mean,
        pointwise.observed(),
        pointwise.radius,
        pointwise.freedom,
    )
