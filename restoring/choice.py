"""Choosing among image priors by their held-out scores, and restoring with those chosen."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..inference.image.posterior import Progress
from .blend import Blend, Part
from .parts import representative_parts
from .priors.stationary import Stationary
from .problem import Problem, filled
from .scoring import OWN_NOISE, scores, split
from .solution import ImagePrior

#: A prior's weight is the chance that it has the best score, from this many draws of the scores' errors.
_DRAWS = 4000
#: A second prior doubles the work, so one with less than this share of the best's weight is left out.
_WORTH = 0.4
#: A prior that is this many standard errors behind, and not second, is not run on the remaining parts.
_HOPELESS = 5.0
#: Until the best leads by this many standard errors, small data are split again: up to this many times,
#: and this many samples in all.
_CLEAR, _MOST_SPLITS, _SPLIT_BUDGET = 2.0, 4, 1 << 13
#: A scene is diffuse if all but this share of it is under this many times as bright as its mean.
_RARE, _DIFFUSE = 1e-3, 15.0
#: Such a scene is restored with a blend, unless the log-normal prior is this many standard errors behind.
_NEAR = 3.0
#: The weights in faint and in bright data, which have these multiples of the noise's variance; they
#: are interpolated in between. All were set on fluorescence images, counted at peaks of 10 to 1000.
_HEDGE = {"patches": (0.05, 0.5), "log_normal": (0.45, 0.35), "total_variation": (0.5, 0.15)}
_FAINT, _BRIGHT = 2.0, 50.0
#: A blur that passes this share at every frequency erases nothing.
_PASSED = 0.35


class Score(NamedTuple):
    """A prior's score less the best's, that number's standard error, and the prior's weight."""

    prior: str
    score: float
    error: float
    weight: float


def is_diffuse(problem: Problem) -> bool:
    """Whether the light is spread over the scene, and not held by a few points."""
    light = ndimage.gaussian_filter(filled(problem.values), 1.0)
    darkest, brightest = np.quantile(light, [_RARE, 1 - _RARE])
    return bool(brightest - darkest < _DIFFUSE * (light.mean() - darkest))


def _errors(covariance: np.ndarray, k: int) -> np.ndarray:
    """The standard error of each score's difference from score `k`."""
    return np.sqrt(np.maximum(np.diag(covariance) + covariance[k, k] - 2 * covariance[k], 0.0))


def _ranked(
    burden_of: Mapping[str, float], gains: np.ndarray, covariance: np.ndarray, rng: np.random.Generator
) -> list[Score]:
    names, burdens = list(burden_of), np.array(list(burden_of.values()))
    gains = gains - burdens * _errors(covariance, int(np.where(burdens, -np.inf, gains).argmax()))
    best = int(gains.argmax())
    errors = _errors(covariance, best)
    near = np.flatnonzero(gains[best] - gains <= _HOPELESS * errors)
    draws = rng.multivariate_normal(
        gains[near], covariance[np.ix_(near, near)], _DRAWS, check_valid="ignore", method="eigh"
    )
    chances = np.bincount(near[draws.argmax(axis=1)], minlength=len(gains))
    chances = np.where(chances >= _WORTH * chances[best], np.minimum(chances, chances[best]), 0)
    chances[best] = max(chances[best], 1)
    rows = zip(
        names,
        (gains - gains[best]).tolist(),
        errors.tolist(),
        (chances / chances.sum()).tolist(),
        strict=True,
    )
    return sorted((Score(*row) for row in rows), key=lambda row: -row.score)


def _one_split(
    parts: list[list[Problem]],
    priors: list[ImagePrior],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The priors' scores and their covariance, summed over parts and channels, and which priors ran off."""
    gains, covariance = np.zeros(len(priors)), np.zeros((len(priors), len(priors)))
    stands_in = np.arange(len(priors))  # a prior that has dropped out stays as far behind as it was
    ran_off = np.zeros(len(priors), bool)
    for part in progress(parts):
        channels = [split(problem, rng) for problem in part]
        solved = {
            k: priors[k].solve([c.training for c in channels], rough=True) for k in np.unique(stands_in)
        }
        for c, channel in enumerate(channels):
            gain, spread = scores(channel, [solved[k][c].image for k in stands_in])
            gains, covariance = gains + gain, covariance + spread
        ran_off[[k for k, each in solved.items() if any(one.ran_off for one in each)]] = True
        *_, second, best = np.lexsort((gains, ~ran_off))
        hopeless = gains < np.minimum(gains[second], gains[best] - _HOPELESS * _errors(covariance, best))
        stands_in = np.where(hopeless[stands_in], stands_in[best], stands_in)
    return gains, covariance, ran_off


def score_priors(
    problems: Sequence[Problem],
    priors: Mapping[str, ImagePrior],
    extent: Sequence[int],
    rng: np.random.Generator,
    progress: Progress,
    parts: list[list[Problem]] | None = None,
) -> list[Score]:
    """Score the priors on the channels of one scene, best first. `extent` is that of their widest blur.

    A prior that runs off is left out: it fits errors that both halves of the data share, and may score well.
    The `parts` to score on are by default taken from the `problems`.
    """
    if len(priors) == 1:
        return [Score(name, 0.0, 0.0, 1.0) for name in priors]
    parts, found = parts or representative_parts(problems, extent), []
    burdens = {name: max(map(prior.burden, problems)) for name, prior in priors.items()}
    while True:
        found.append(_one_split(parts, list(priors.values()), rng, progress))
        gains, covariance, ran_off = (np.mean(each, axis=0) for each in zip(*found, strict=True))
        kept = (ran_off == 0) | ran_off.all()
        covariance = covariance[np.ix_(kept, kept)] * (OWN_NOISE + (1 - OWN_NOISE) / len(found))
        rows = _ranked(dict(itertools.compress(burdens.items(), kept)), gains[kept], covariance, rng)
        affordable = min(_MOST_SPLITS, _SPLIT_BUDGET // (len(problems) * problems[0].observation.values.size))
        if len(found) >= affordable or all(-row.score >= _CLEAR * row.error for row in rows):
            return rows


def hedged(problems: Sequence[Problem], rows: Sequence[Score]) -> list[Score]:
    """The built-in priors' rows, with three sharing the weight if the scene is diffuse and counted.

    Most of the error is then in what the blur erased, where no score can see. The priors err differently
    there, so that their mean is better than the best of them.
    """
    by_name = {row.prior: row for row in rows}
    suited = all(one.law is not None and one.axes > 1 and is_diffuse(one) for one in problems)
    if not (_HEDGE.keys() <= by_name.keys() and suited) or rows[0].prior == "sparse":
        return list(rows)
    if rows[0].prior != "stationary" and -by_name["log_normal"].score > _NEAR * by_name["log_normal"].error:
        return list(rows)
    level = np.mean([np.log(np.nanvar(one.values) / one.noise_level) for one in problems])
    # Faint data mislead the patches only in a picture, and only if a blur has erased something.
    if problems[0].axes > 2 or np.abs(problems[0].wiener.transfer).min() > _PASSED:
        level = np.inf
    weights = {name: np.interp(level, np.log([_FAINT, _BRIGHT]), ends) for name, ends in _HEDGE.items()}
    return [row._replace(weight=float(weights.get(row.prior, 0.0))) for row in rows]


def restore(
    problems: Sequence[Problem],
    priors: Mapping[str, ImagePrior],
    rows: Sequence[Score],
    stage: Callable[[str, float], Progress],
) -> tuple[list[Score], list[Blend]]:
    """Each channel under the priors that have weight, and the rows with their final weights.

    `stage` begins a named share of the work. If a prior runs off, a stationary candidate takes over.
    """
    used = [row for row in rows if row.weight]
    solved = [priors[row.prior].solve(problems, progress=stage(row.prior, 1 / len(used))) for row in used]
    failed = [row.prior for row, each in zip(used, solved, strict=True) if any(one.ran_off for one in each)]
    safe = next((name for name, prior in priors.items() if isinstance(prior, Stationary)), None)
    if failed and safe is not None:
        rows = [row._replace(weight=float(row.prior == safe)) for row in rows]
        used, solved = [row for row in rows if row.weight], [priors[safe].solve(problems)]
        solved[0][0].caveats.append(
            f"the image prior {failed[0]!r} scored well but did not converge, so the stationary one is used:"
            " check that the PSF and the boundary fit the data"
        )
    return list(rows), [
        Blend([Part(row.prior, row.weight, one) for row, one in zip(used, solutions, strict=True)])
        for solutions in zip(*solved, strict=True)
    ]
