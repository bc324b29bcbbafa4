"""What a part of one channel has taught, in the form in which it is applied to every tile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...imaging import Blur
from ...imaging.psf.varying import Varying
from ..choosing.choice import Chosen
from ..fitted import Fitted
from ..outcome import Outcome
from ..preparation import Facts
from ..priors.stationary import Stationary
from ..solution import ImagePrior


@dataclass(frozen=True, eq=False)
class Plan:
    """The fit of each exposure, the scene's sign, and the image priors."""

    fits: tuple[Fitted, ...]
    positive: bool
    priors: tuple[Chosen, ...]

    @cached_property
    def signature(self) -> str:
        """Differs between plans whose tiles differ by more than the rounding of a fit."""
        priors = [(name, round(weight, 4), prior.signature()) for name, weight, prior in self.priors]
        return repr([[fit.signature for fit in self.fits], priors, self.positive])

    @property
    def facts(self) -> Facts:
        return self.fits[0].facts

    @property
    def factor(self) -> int:
        """The result's pixels along each axis of one of the data's."""
        return own.factor if (own := self.fits[0].instrument) else 1

    @property
    def has_points(self) -> bool:
        return any(one.prior.has_points for one in self.priors)


def _for_the_frame(fit: Fitted) -> Fitted:
    """With a varying PSF whose places count from the frame's corner, and no longer from the part's."""
    if (own := fit.instrument) is None or not isinstance(blur := own.blur, Varying):
        return fit
    starts = [
        own.factor * corner - origin for corner, origin in zip(own.pose.corner, blur.origin, strict=True)
    ]
    return replace(fit, instrument=replace(own, blur=blur.within([slice(at, at + 1) for at in starts])))


def settled(
    outcome: Outcome, screening: Sequence[tuple[Blur | None, Facts]], priors: Mapping[str, ImagePrior]
) -> Plan:
    """The plan that restores other data as the part was restored. `priors` has those of the `outcome`."""
    chosen = [
        Chosen(name, weight, Stationary() if solution.is_filter else priors[name].settled(solution))
        for name, weight, solution in outcome.blend.members
    ]
    problem = outcome.blend.problem
    fits = [
        _for_the_frame(Fitted.of(one, *own)) for one, own in zip(problem.exposures, screening, strict=True)
    ]
    return Plan(tuple(fits), problem.positive, tuple(chosen))
