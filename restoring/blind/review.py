"""A second opinion on the blur that ``psf="auto"`` found, from priors that know of edges.

A stationary model knows a scene by its spectrum alone. So it takes stripes for a motion along them, and the
zeros in the spectrum of a box for those of a blur. Undoing such a blur needs a scene with many times the
contrast of the data.
"""

from collections.abc import Mapping

import numpy as np
import numpyro.distributions as dist

from ...imaging import Blur, psf
from ...imaging.psf.parametric import Parametric
from ..priors.patches import Patches
from ..priors.total_variation import TotalVariation
from ..problem import Problem
from ..solution import ImagePrior
from .cepstrum import SURE, Proposal, proposals
from .contest import held_out_errors

#: A scene may leave the data's range by this many times that range, or else the blur gets a second test.
_ROOM = 1.0
#: Points may be any brighter. They fill under this share of the frame at this share of their height.
_POINTS, _HEIGHT = 0.02, 0.25
#: A proposal takes over if its error is under these shares of the standing blur's and of the Gaussian's. Any
#: blur beats none on a soft scene, so only the second shows that its zeros are real.
_OF_STANDING, _OF_GAUSSIAN = 0.85, 0.97
#: A blur that is too large for the evidence to have tried is known by a deep mark. Being real it is never
#: exact, so its error may be this many times the standing blur's.
_TOLERATED = 1.5
#: The size and the ends of a proposal are then learned to within this many samples.
_LEEWAY = 0.5


def _beyond(proposal: Proposal, tried: Mapping[str, Blur], ndim: int) -> bool:
    """Whether the blur is too large for the evidence to have tried."""
    return max(proposal.blur.extent(ndim)) > max(tried[proposal.family].extent(ndim))


def around(proposal: Proposal) -> Blur:
    """The proposed blur, with parameters that are learned close to its own."""
    assert isinstance(proposal.blur, Parametric)
    size, *angle = proposal.blur.parameters.values()
    turns = [dist.Uniform(*(one + np.degrees(_LEEWAY / size) * np.array([-1, 1]))) for one in angle]
    return getattr(psf, proposal.family)(dist.Uniform(size - _LEEWAY, size + _LEEWAY), *turns)


def _room(problem: Problem) -> float:
    heights = problem.first.values - np.nanmedian(problem.first.values)
    return np.inf if np.mean(np.abs(heights) > _HEIGHT * np.nanmax(heights)) < _POINTS else _ROOM


def _beats_none(
    problem: Problem, blur: Blur, prior: ImagePrior, room: float, rng: np.random.Generator
) -> bool:
    under_blur, under_none = held_out_errors(problem, [blur, psf.identity()], prior, room, rng)
    return bool(under_blur < under_none)


def confirmed(problem: Problem, blur: Blur, rng: np.random.Generator) -> bool:
    """Whether `blur` predicts held-out data better than no blur does, or is none itself."""
    tests = (TotalVariation(), _room(problem)), (Patches(), np.inf)
    return max(blur.extent(problem.grid.ndim)) == 1 or any(
        _beats_none(problem, blur, prior, room, rng) for prior, room in tests
    )


def review(
    problem: Problem,
    values: np.ndarray,
    tried: Mapping[str, Blur],
    learned: Mapping[str, Blur],
    rng: np.random.Generator,
) -> Proposal | None:
    """The blur to use in place of the evidence's choice, if that does not stand.

    `values` are the data with their gaps filled in. `learned` has the best of each family that was `tried`,
    the evidence's choice first.
    """
    leader, none, ndim = next(iter(learned)), psf.identity(), values.ndim
    found = [one for one in proposals(problem.first.observation, values) if one.family in tried]
    # The spectrum's edge in a scene with no fine detail passes for a disk's first zero.
    found = [one for one in found if one.family != "disk" or _beyond(one, tried, ndim)]
    own = {name: learned.get(name, none) for name in (leader, "none", "gaussian")}
    blurs = [*own.values(), *(one.blur for one in found)]
    errors = held_out_errors(problem, blurs, TotalVariation(), _room(problem), rng)
    of, standing = dict(zip(own, errors, strict=False)), leader
    if of[leader] > of["none"] and not _beats_none(problem, own[leader], Patches(), np.inf, rng):
        standing = "none"
    bar = min(_OF_STANDING * min(of[standing], of["none"]), _OF_GAUSSIAN * of["gaussian"])
    for error, one in sorted(zip(errors[len(own) :], found, strict=True), key=lambda pair: pair[0]):
        marked = standing == "none" and one.depth > SURE and _beyond(one, tried, ndim)
        if error < (_TOLERATED * of[standing] if marked else bar):
            return one._replace(inexact=bool(error > bar))
    return None if standing == leader else Proposal(none, "none")
