"""From the solution under the image priors to the image that the user gets."""

from dataclasses import dataclass

import numpy as np

from ..imaging import Finding
from ..imaging.gamma import Gamma
from ..imaging.progress import Progress
from ..imaging.smoothing import gaussian_filter, uniform_filter
from ..imaging.strips import strips
from ..imaging.threads import shared
from ..imaging.wording import either
from .blend import Blend
from .declared import draw_count
from .problem import Problem
from .scene import Scene

#: What a pixel lacks of 0 is taken from its neighbours within these widths, nearest first.
_WIDTHS = (1.0, 2.0, 4.0, 8.0)
#: Draws go below 0 within this many deviations of it. What that does to them is measured on fewer draws.
_NEAR_ZERO, _SHARE_OF_DRAWS, _TURNS = 2.0, 0.25, 4
#: If more than this share of the flux is lost, there was hardly any.
_MOST_LOST = 0.3
#: A result with under this share of the data's flux gets a warning.
_LEAST_INSIDE = 0.8


def _spread(image: np.ndarray, width: float) -> np.ndarray:
    """A local mean. In a stack, a bell would cost more than the restoration."""
    if image.ndim < 3:
        return gaussian_filter(image, width)
    return uniform_filter(image, 2 * round(1.5 * width) + 1).clip(0)


def _asked(debt: np.ndarray, image: np.ndarray, width: float) -> np.ndarray:
    """The share of the light nearby that each `debt` asks for, which is taken off it."""
    asked = _spread(image, width)

    def settle(span: slice) -> None:
        nearby, paid = asked[span], np.minimum(debt[span], asked[span])
        debt[span] -= paid
        np.divide(paid, nearby, out=nearby, where=nearby > 0)

    shared(settle, strips(debt.shape), debt.size)
    return asked


def not_negative(image: np.ndarray) -> np.ndarray:
    """The image without negative values, and with the same flux wherever there is light to take it from."""
    debt, image = np.maximum(-image, 0.0), np.maximum(image, 0.0)
    for width in _WIDTHS:
        if not debt.any():
            break
        # Each debt is shared among the neighbours in proportion to their light, as far as that goes.
        share = _spread(_asked(debt, image, width), width)
        image *= np.subtract(1, share, out=share).clip(0, out=share)
        del share
    return image


def _towards_positive(draw: np.ndarray, problem: Problem) -> np.ndarray:
    """The draw with most of its negative values removed at the frequencies that the data leave open.

    This is Gerchberg and Papoulis's iteration, with momentum. Without it, positive draws would not fit the
    data.
    """
    if draw.min() >= 0:
        return draw
    grid, seen = problem.grid, 1 - problem.uncertainty / problem.spectrum
    draw = grid.extended(draw)
    image = ahead = draw.clip(0)
    for turn in range(_TURNS):
        image, last = (ahead + grid.filter(draw - ahead, seen)).clip(0), image
        ahead = image + turn / (turn + 3) * (image - last)
    return (image + grid.filter(draw - image, seen))[problem.frame]


def flux_factor(blend: Blend) -> float:
    """See `Finish`. Priors that flatten peaks lose a percent or two of faint counts."""
    if len(blend.problem.exposures) > 1:  # no one count of photons stands for them all
        return 1.0
    data = blend.problem.exposures[0]
    if data.law is None or blend.is_linear or np.any(blend.members[0].solution.points):
        return 1.0
    photons, lost = np.nansum(data.values) * blend.problem.scale, np.nansum(blend.residual())
    return float(photons / (photons - lost)) if abs(lost) < _MOST_LOST * photons else 1.0


def flux_outside(share: float) -> list[Finding]:
    """A finding if the result has too small a `share` of the data's flux."""
    words = (
        f"the result has {share:.0%} of the data's flux, since the PSF brings light in from beyond the frame:"
        " if the data have an offset, pass it as "
        + either("background=", "--background")
        + " to keep it out of the fit"
    )
    return [Finding("flux_outside", words, share=share)] * bool(share < _LEAST_INSIDE)


def flux_findings(blend: Blend) -> list[Finding]:
    """A finding if much of a positive scene's light is taken to have come from beyond the frame."""
    problem, data = blend.problem, blend.problem.exposures[0]
    if not problem.positive or data.observation.missing.any() or np.any(data.values < 0):
        return []
    blurred = np.mean(data.values) * problem.scale - (0.0 if blend.is_linear else blend.residual().mean())
    return flux_outside(blend.mean().mean() * data.passed / blurred)


@dataclass(frozen=True, eq=False)
class Finish:
    """Arrays are on the data's frame, in linear units.

    Parameters
    ----------
    positive
        Whether negative values are removed.
    offset
        A camera's, and the haze's pedestal. It was taken from the data and is put back.
    highlights
        The light that saturated pixels call for. It is a lower bound, so it adds itself to the error bars.
    gamma
        The curve by which the data were decoded.
    flux
        The factor that gives the blurred solution as many photons as the data have.
    share
        The share of the scene's light that the solution has. The rest was taken off the data as haze.
    """

    positive: bool = False
    offset: float = 0.0
    highlights: np.ndarray | float = 0.0
    gamma: Gamma | None = None
    flux: float = 1.0
    share: float = 1.0

    def _scene(self, image: np.ndarray) -> np.ndarray:
        return self.flux * (not_negative(image) if self.positive else image)

    def _light(self, image: np.ndarray) -> np.ndarray:
        return (self._scene(image) + self.highlights) / self.share + self.offset

    def scene(self, scene: Scene) -> Scene:
        """A solution's mean or draw, as the user gets it. Points do not add to light that is encoded."""
        units = np.append(self.flux / self.share, np.ones(scene.extended.ndim))
        scene = Scene(self._light(scene.extended), units * scene.points, units * scene.errors)
        return scene if self.gamma is None else Scene.of(self.gamma.encode(scene.pixels()))

    def image(self, image: np.ndarray) -> np.ndarray:
        """The same for an image."""
        return self.scene(Scene.of(image)).extended

    def draws(self, blend: Blend, size: int, rng: np.random.Generator) -> list[Scene]:
        """Draws from the `blend`, as the user gets them."""
        return [
            self.scene(
                one._replace(extended=_towards_positive(one.extended, blend.problem))
                if self.positive
                else one
            )
            for one in blend.scenes(size, rng)
        ]

    def _narrowing(self, blend: Blend, std: np.ndarray, rng: np.random.Generator) -> np.ndarray | float:
        """By what factor the removal of negative values narrows the draws, at each pixel."""
        if not self.positive or not np.any(blend.scene().extended < _NEAR_ZERO * std):
            return 1.0
        count = draw_count(blend.problem, _SHARE_OF_DRAWS)
        draws = [one.extended for one in blend.scenes(count, rng)]
        positive = [not_negative(_towards_positive(draw, blend.problem)) for draw in draws]
        spreads = (np.var(each, axis=0) / std**2 for each in (positive, draws))
        after, before = (gaussian_filter(spread, 3 / np.sqrt(count)) for spread in spreads)
        # A pixel that was 0 in all of these draws need not be in the next.
        return np.sqrt(np.maximum(after / before, 0.3 / count))

    def std(self, blend: Blend, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """The deviation of the finished draws."""
        std = blend.std(rng, progress)
        std = np.hypot(std * self._narrowing(blend, std, rng), np.sqrt(blend.scene().variance()))
        std = np.hypot(self.flux * std, self.highlights) / self.share
        if self.gamma is None:
            return std
        light = self._light(blend.mean())
        return (self.gamma.encode(light + std) - self.gamma.encode(light - std)) / 2

    def residual(self, blend: Blend, observed: np.ndarray) -> np.ndarray:
        residual, problem, data = blend.residual(), blend.problem, blend.problem.exposures[0]
        if self.positive and (mean := blend.scene().extended).min() < 0:
            residual = residual - data.expected(not_negative(mean) - mean)
        if self.flux != 1:
            residual = residual - (self.flux - 1) * (data.values * problem.scale - residual)
        if self.gamma is None:
            return residual
        return observed - self.gamma.encode(self.gamma.decode(observed) - residual)
